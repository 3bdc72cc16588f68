"""Zarr: one array, an OME-Zarr image or plate, or a dataset as xarray writes it."""
