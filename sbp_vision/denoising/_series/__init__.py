"""A series of a file, as `sbp_vision.io.Stack` holds it: its bands, its gaps and its metadata."""
