"""The readers turn people's files into problems. They log what they assume, and refuse what is ambiguous.

Start at `problems.py`. In `tables/` a file is opened and cut into cells, and its columns get their roles. `networks/`
makes a network of such a table, and `observations/` estimates the costs.
"""
