"""Sequential tree-reweighted max-product (TRW-S), exact and sampled."""
