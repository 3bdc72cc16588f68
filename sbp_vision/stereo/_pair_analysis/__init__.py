"""Pair analysis: normalise the views, correct their epipolar error, and warn of bad input."""
