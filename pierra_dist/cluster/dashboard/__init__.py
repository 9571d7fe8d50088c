"""The Pierra page of the Dask dashboard, and the feed of progress that it shows."""
