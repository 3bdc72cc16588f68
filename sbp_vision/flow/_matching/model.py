"""The MRF over the nodes' candidate motions, and its solution."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from ...inference import solve
from ...inference._solvers import Solver
from ...mrf import GridMRF, TruncatedLinear
from .._constants import FlowConstants
from .candidates import CandidateMotions, MotionProposals, candidates
from .descriptors import PyramidLevel

#: A level with more nodes is solved in bands of rows, so that memory does not grow with the frame.
BAND_NODES = 2**16
#: Rows of nodes that a band solves beyond its own, on each side.
BAND_OVERLAP = 8


class NodeMatches(NamedTuple):
    """What the MRF says of each node."""

    motions: np.ndarray  # float32 [h, w, 2]
    costs: np.ndarray  # [h, w]: those of the chosen candidates, in nats
    mean_costs: np.ndarray  # [h, w]: those of all candidates


def colour_steps(level: PyramidLevel) -> tuple[np.ndarray, np.ndarray]:
    """Return the difference in grey levels between neighbouring nodes, across and down."""
    colour = level.node_colour[..., None].view(np.uint8)
    padded = cv2.copyMakeBorder(colour, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    across, down = (
        np.maximum(np.maximum(gaps[..., 0], gaps[..., 1]), gaps[..., 2]).astype(np.float32)
        for gaps in (cv2.absdiff(colour, padded[:-1, 1:]), cv2.absdiff(colour, padded[1:, :-1]))
    )
    return across[:, :-1], down[:-1]


def node_model(
    own: PyramidLevel, found: CandidateMotions, rows: range, constants: FlowConstants
) -> GridMRF:
    """Return the model of some rows of nodes; its edges are weak where the colour changes."""
    steps = colour_steps(own._replace(node_colour=own.node_colour[rows.start : rows.stop]))
    floor = constants.edge_floor
    weights = tuple(floor + (1 - floor) * np.exp(step / -constants.edge_colour) for step in steps)
    term = TruncatedLinear(constants.slope, constants.cap)
    return GridMRF(found.costs, term, weights=weights, values=found.motions)


def match_nodes(
    own: PyramidLevel,
    other: PyramidLevel,
    proposals: MotionProposals,
    solver: Solver,
    constants: FlowConstants,
    workers: int,
) -> NodeMatches:
    """Return each node's likeliest candidate."""
    parts = []
    for rows, kept in _bands(*own.node_colour.shape):
        found = candidates(own, other, proposals, rows, constants, workers)
        mrf = node_model(own, found, rows, constants)
        labels = solve(mrf, solver, workers=workers, copy=False).labels[kept]
        y, x = np.arange(labels.shape[0])[:, None], np.arange(labels.shape[1])
        costs, motions, means = (each[kept] for each in found)
        parts.append((motions[y, x, labels], costs[y, x, labels], means))
    return NodeMatches(*map(np.concatenate, zip(*parts, strict=True)))


def band_rows(rows: int, columns: int) -> int:
    """Return how many rows of nodes each band keeps."""
    return -(-rows // -(-rows // max(BAND_NODES // columns, 2 * BAND_OVERLAP)))


def _bands(rows: int, columns: int) -> Iterator[tuple[range, slice]]:
    """Yield the rows that each band solves, and which of those it keeps."""
    height = band_rows(rows, columns)
    for top in range(0, rows, height):
        first = max(top - BAND_OVERLAP, 0)
        solved = range(first, min(top + height + BAND_OVERLAP, rows))
        yield solved, slice(top - first, top - first + height)
