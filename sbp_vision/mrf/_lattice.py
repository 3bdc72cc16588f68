"""The directions and edges of a grid of two or three axes."""

import itertools
import math

import numpy as np

#: From an edge's first node to its second, with one entry for each axis of the grid.
Step = tuple[int, ...]

_AXIS_NAMES = ("across", "down", "deep")


def grid_steps(axes: int, connectivity: int) -> tuple[Step, ...]:
    """Return a grid's directions: across, down, deep, and then the diagonals."""
    steps = [
        step
        for step in itertools.product((1, 0, -1), repeat=axes)
        if step > (0,) * axes and sum(map(abs, step)) <= connectivity
    ]
    return tuple(sorted(steps, key=lambda step: (sum(map(abs, step)), *map(abs, step))))


def step_name(step: Step) -> str:
    return _AXIS_NAMES[step[::-1].index(1)] if sum(map(abs, step)) == 1 else f"diagonal {step}"


def edge_shape(shape: tuple[int, ...], step: Step) -> tuple[int, ...]:
    """Return the shape of an array with an entry for each edge in one direction."""
    return tuple(length - abs(move) for length, move in zip(shape, step, strict=True))


def edge_bounds(shape: tuple[int, ...], steps: tuple[Step, ...]) -> list[int]:
    """Return the first edge of each direction, and then the number of edges."""
    return [0, *itertools.accumulate(math.prod(edge_shape(shape, step)) for step in steps)]


def grid_edges(shape: tuple[int, ...], steps: tuple[Step, ...]) -> np.ndarray:
    """Return a grid's edges as pairs of nodes, direction by direction and then row by row."""
    node = np.arange(math.prod(shape)).reshape(shape)
    starts = {1: slice(-1), 0: slice(None), -1: slice(1, None)}
    ends = (
        np.concatenate(
            [node[tuple(starts[sign * move] for move in step)].ravel() for step in steps]
        )
        for sign in (1, -1)
    )
    return np.stack(list(ends), 1)
