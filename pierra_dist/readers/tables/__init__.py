"""From a user's file to a table whose columns have roles. Start at `formats.py`."""
