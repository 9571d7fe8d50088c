"""The splitting for long runs: it is accelerated, its penalty can change, and its projection suits the rank."""
