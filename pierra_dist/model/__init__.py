"""The data types of a problem, its settings, its proof and its result. No solving happens here."""
