"""The first estimate of the clean picture, and its local structure."""
