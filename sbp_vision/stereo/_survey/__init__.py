"""What a pair is like: its exposure, alignment, range and mistakes."""
