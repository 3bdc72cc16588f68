"""Camera raw files: read by LibRaw, and written as DNG or developed."""
