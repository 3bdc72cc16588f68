"""Choose a motion for each node: descriptors, search, candidates and the MRF."""
