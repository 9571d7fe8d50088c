"""Small tools that every other package may use. Nothing here knows of routes, costs or bounds."""
