"""The exact least energy of a two-label model, as the minimum cut of a flow network."""
