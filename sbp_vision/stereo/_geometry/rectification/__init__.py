"""Warping two views so that their rows agree, with a rig or from the pair alone."""
