"""Many inputs in one command, here or on a Dask cluster."""
