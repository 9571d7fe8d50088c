"""The checks of the steps of a proof, and the parts that they share. `checker/tree.py` lists the kinds of step."""
