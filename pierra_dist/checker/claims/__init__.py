"""The checks of what a result claims beyond its bound, such as a list of the best routes."""
