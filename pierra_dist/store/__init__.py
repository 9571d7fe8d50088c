"""Jobs, checkpoints and certificates, in Zarr and JSON."""
