"""From matched nodes to finished maps: filling, sub-pixel values and confidence."""
