"""Images in overlapping tiles, within a memory budget or on Dask."""
