"""The order of updates, and the runs that follow it."""
