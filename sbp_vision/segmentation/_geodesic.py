"""Geodesic distances from strokes, by raster scans (Toivanen 1996)."""

import numpy as np

from .._runtime.jit import inline, kernel
from .._runtime.threads import run_split

_SCANS = 2  # there and back; a path may change between rising and falling about twice for each
_UNREACHED = np.float32(1e30)


def geodesic_distances(
    seeds: np.ndarray, lengths: list[np.ndarray], tolls: np.ndarray, workers: int
) -> np.ndarray:
    """Return each pixel's distance from each label's seeds, as ``[labels, *shape]``.

    A step costs its edge's entry in `lengths`, which has an array for each axis, and the label's
    entry in `tolls` at the pixel that it enters.
    """
    shape = (1, *seeds.shape[1:])[-3:]
    steps = np.zeros((3, *shape), np.float32)  # each pixel's edge to the one before it
    for axis, values in enumerate(lengths, 3 - len(lengths)):
        steps[axis][(slice(None),) * axis + (slice(1, None),)] = values
    distances = np.where(seeds, np.float32(0), _UNREACHED)

    def job(start: int, stop: int) -> None:
        for label in range(start, stop):
            for direction in (1, -1) * _SCANS:
                _scan(
                    distances[label].reshape(shape), steps, tolls[label].reshape(shape), direction
                )

    run_split(job, len(seeds), workers)
    return distances


@kernel
def _scan(distances: np.ndarray, steps: np.ndarray, tolls: np.ndarray, direction: int) -> None:
    """Relax each row from the row and the plane before it, and then along itself both ways."""
    depth, height, width = distances.shape
    for k in range(depth):
        z = k if direction > 0 else depth - 1 - k
        for j in range(height):
            y = j if direction > 0 else height - 1 - j
            row, toll, across = distances[z, y], tolls[z, y], steps[2, z, y]
            if k:
                _relax(row, distances[z - direction, y], steps[0, max(z, z - direction), y], toll)
            if j:
                _relax(row, distances[z, y - direction], steps[1, z, max(y, y - direction)], toll)
            reached = row[0]
            for x in range(1, width):
                row[x] = reached = min(row[x], reached + (across[x] + toll[x]))
            for x in range(width - 2, -1, -1):
                row[x] = reached = min(row[x], reached + (across[x + 1] + toll[x]))


@inline
def _relax(row: np.ndarray, before: np.ndarray, steps: np.ndarray, toll: np.ndarray) -> None:
    for x in range(len(row)):
        row[x] = min(row[x], before[x] + steps[x] + toll[x])
