"""What people ask beyond the robust cost: a deadline, other observations, a route of their own."""
