"""Matching costs, the MRF on them, and the disparities that its beliefs give."""
