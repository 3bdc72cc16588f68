"""Planes as labels: propose them, let the engine choose, and merge its choice in."""
