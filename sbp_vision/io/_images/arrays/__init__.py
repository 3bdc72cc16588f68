"""OpenEXR and NumPy files."""
