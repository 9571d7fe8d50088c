"""What a problem, its settings, its proof and its result are. No solving happens here."""
