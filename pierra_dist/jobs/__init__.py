"""Jobs: runs that are kept in a store, and so outlive their client, their workers and their scheduler."""
