"""From a table, a graph or a GIS layer to a network. Start at `arcs.py`."""
