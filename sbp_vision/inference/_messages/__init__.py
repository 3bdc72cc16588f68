"""Where messages are stored, and one edge's exact update for each kind of term."""
