"""The forms in which anything is stored: files in a folder or a bucket, Zarr arrays, and JSON documents."""
