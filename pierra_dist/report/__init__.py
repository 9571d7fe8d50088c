"""Results for people: a short text, live progress, a picture and a map layer."""
