"""One edge's stochastic update: the draws, and the columns that they pick."""
