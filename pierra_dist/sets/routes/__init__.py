"""The routes between two nodes of a network. Start at `network.py`."""
