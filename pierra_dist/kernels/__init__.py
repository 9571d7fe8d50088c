"""The numerical work behind the bounds. Each folder is one algorithm, and knows nothing of the search around it."""
