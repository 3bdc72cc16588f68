"""Optical flow: the motion of each pixel between two frames, and how sure it is."""
