"""Solvers and bounds that view a graph as a mixture of trees."""
