"""Screening, branching, and the loop that joins the primal methods to the relaxation."""
