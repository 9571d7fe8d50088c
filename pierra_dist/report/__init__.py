"""Results for people to read: a short text, live progress, tables, a picture, a map layer and an HTML page."""
