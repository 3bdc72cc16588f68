"""Volumes from scanners and electron microscopes: a header, and then the planes."""
