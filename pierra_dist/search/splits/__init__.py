"""The ways to split a subproblem in two. Each is one file, and the schedule says in which order they are tried."""
