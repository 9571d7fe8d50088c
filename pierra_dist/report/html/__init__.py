"""The report as one HTML file. `one_trip` and `all_trips` decide what it says, and `document` writes it."""
