"""The checks of the steps of a proof, one file for each kind of step."""
