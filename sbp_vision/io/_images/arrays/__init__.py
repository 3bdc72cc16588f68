"""The formats of measurements and renders: FITS, OpenEXR, NumPy and Zarr."""
