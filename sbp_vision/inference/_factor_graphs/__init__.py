"""Belief propagation on factors of any order."""
