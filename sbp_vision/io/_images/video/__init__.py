"""Video, through PyAV: as a stack of RGB frames, or in the planes that the file holds."""
