"""Message storage, one edge's exact update for each kind of term, and log Z from messages."""
