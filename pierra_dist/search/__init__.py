"""Branch and bound over the methods in `bounds/`, and the loop around it that reports, stops and checkpoints."""
