"""The MRF whose nodes are cells of the surface and whose labels are planes."""

from typing import NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, at, gather, load, maximum, minimum, pointer, splat
from ..._runtime.networks.perceptron import blank_cues, evaluate
from ..._runtime.threads import run_split
from ...inference import solve
from ...mrf import GridMRF, TwoStepPotts
from .._config import MatcherConfig
from .._constants import DISCONTINUITY_COST, PlaneRound
from .._matching.potentials import FINE_TEXTURE, LOGARITHMS
from .._matching.results import SolvedViews
from .._matching.solvers import ONE_SWEEP
from .._matching.terms import ACROSS, DOWN
from .._plane_growth import Planes
from .._refinement.features import difference_features, sigmoid, stack_features, to_bytes
from .._refinement.surface import Surface
from .._vectors import clamp, floats, nearest_index, squash
from .._views import block_means

#: Nats for each unit of a cell's costs, which are bytes.
PLANE_COST_UNIT = 0.03

#: The features of a plane at a cell. `_test_planes` writes the first `_TESTS`, starting with the
#: support of the cell's confident nodes.
_TESTS, _FIT_FEATURES = 7, 13
SUPPORT = 0
NEARBY_SUPPORT, DISTANCE, _BRIGHTNESS_GAP, SIZE, _CONFIDENCE, _TEXTURE = range(
    _TESTS, _FIT_FEATURES
)
_GRAIN = 2**14  # cells times planes


class PlaneFeatures(NamedTuple):
    fits: np.ndarray  # bytes [features, cells down, cells across, planes]
    edges: np.ndarray  # bytes [features, cells down, cells across]


class Choice(NamedTuple):
    """For each cell."""

    labels: np.ndarray
    mass: np.ndarray  # the marginal of the planes that pass within a pixel of the chosen one
    features: np.ndarray  # of the chosen plane's fit


def plane_features(
    surface: Surface, solved: SolvedViews, planes: Planes, cell: int, workers: int
) -> PlaneFeatures:
    """Return how well each plane suits each cell, and how alike neighbouring cells are."""
    weight = sigmoid(surface.logit)
    certainty = block_means(to_bytes(weight, 255, 0), cell)
    texture = block_means(solved.potentials.features[FINE_TEXTURE], cell)
    brightness = block_means(solved.potentials.brightness, cell)
    (rows, columns), count = certainty.shape, len(planes.level)
    fits = blank_cues(_FIT_FEATURES, (rows, columns, count))
    nodes = np.stack([surface.disparity, weight, solved.left.cost, solved.right.disparity])
    table = np.stack(planes[:3])

    def job(start: int, stop: int) -> None:
        model = solved.costs, solved.origins, solved.block
        _test_planes(nodes, *model, table, cell, start, stop, fits)

    run_split(job, rows, workers, -(-_GRAIN // (columns * count)))
    y, x = cell_centres((rows, columns), cell)
    far_y, far_x = (
        to_bytes(np.log1p((place[:, None] - centre) ** 2 / (variance + 4)), 24, 0)
        for place, centre, variance in (
            (y, planes.y, planes.variance_y),
            (x, planes.x, planes.variance_x),
        )
    )
    nearby, distance, unlike, size, confident, textured = fits[_TESTS:]
    cv2.blur(fits[SUPPORT], (7, 7), nearby)
    np.maximum(far_y[:, None], far_x, out=distance)
    shades = abs(np.arange(256)[:, None] - planes.brightness).astype(np.uint8)
    LOGARITHMS[shades].take(brightness, 0, unlike)
    size[:] = (255 + 32 * np.log(planes.share)).clip(0, 255).astype(np.uint8)
    confident[:], textured[:] = certainty[..., None], texture[..., None]
    return PlaneFeatures(
        fits, stack_features(certainty, texture, *_edge_features(surface, solved, cell))
    )


def cell_centres(shape: tuple[int, ...], cell: int) -> list[np.ndarray]:
    return [np.arange(count, dtype=np.float32) * cell + (cell - 1) / 2 for count in shape]


def _edge_features(surface: Surface, solved: SolvedViews, cell: int) -> list[np.ndarray]:
    """Return the changes of colour, depth and slope to the next cell, and the least edge weight."""
    colour = block_means(solved.colour[..., None].view(np.uint8), cell)
    level, *slopes = (
        block_means(part, cell) for part in (surface.disparity, surface.slope_x, surface.slope_y)
    )
    features = []
    for axis, term, slope in (1, ACROSS, slopes[0]), (0, DOWN, slopes[1]):
        after = np.minimum(np.arange(level.shape[axis]) + 1, level.shape[axis] - 1)
        step = cv2.cvtColor(cv2.absdiff(colour, colour.take(after, axis)), cv2.COLOR_RGBA2GRAY)
        rise, turn = level.take(after, axis) - level, slope.take(after, axis) - slope
        span = np.zeros((2 * cell + 1, 1), np.uint8)
        span[cell:-1] = 1  # the edges from a node to the same node of the next cell
        edges = cv2.erode(to_bytes(solved.potentials.terms[term], 255, 0), span.T if axis else span)
        jump = difference_features(rise - (slope + turn / 2) * cell)[1]
        features += [
            LOGARITHMS[step],
            jump,
            difference_features(turn * 16)[1],
            block_means(edges, cell),
        ]
    return features


def choose_planes(
    features: PlaneFeatures, planes: Planes, stage: PlaneRound, config: MatcherConfig
) -> Choice:
    """Solve for each cell's plane, under a Potts term with predicted edge weights."""
    networks, workers = config.networks, config.workers
    (costs,) = evaluate(networks[f"{stage.name}.cost"], features.fits, workers, probabilities=True)
    across, down = evaluate(networks[f"{stage.name}.edges"], features.edges, probabilities=True)
    mrf = GridMRF(
        to_bytes(costs.reshape(len(costs), -1), 255, 0).reshape(costs.shape),
        TwoStepPotts(DISCONTINUITY_COST, DISCONTINUITY_COST),
        weights=(across[:, :-1], down[:-1]),
        cost_unit=PLANE_COST_UNIT,
    )
    marginals = solve(mrf, ONE_SWEEP, workers=workers, copy=False).beliefs()
    labels = marginals.argmax(2)
    chosen = labels + np.arange(0, costs.size, stage.planes).reshape(labels.shape)
    heights = plane_heights(planes, labels.shape, stage.cell)
    inliers = abs(heights - heights.take(chosen)[..., None]) < 1
    mass = np.einsum("yxk,yxk->yx", marginals, inliers, dtype=np.float32)
    mass /= np.einsum("yxk->yx", marginals)
    return Choice(labels, mass, features.fits.reshape(len(features.fits), -1).take(chosen, 1))


def plane_heights(planes: Planes, shape: tuple[int, ...], cell: int) -> np.ndarray:
    """Return each plane's disparity at each cell's centre."""
    y, x = cell_centres(shape, cell)
    return (planes.level + planes.slope_y * y[:, None])[:, None] + planes.slope_x * x[:, None]


@kernel
def _test_planes(
    nodes: np.ndarray,
    costs: np.ndarray,
    origins: np.ndarray,
    block: int,
    planes: np.ndarray,
    cell: int,
    start: int,
    stop: int,
    features: np.ndarray,
) -> None:
    """Test each plane on half of a cell's nodes: by the surface, the costs and the right view."""
    (height, width, labels), (_, rows, columns, count) = costs.shape, features.shape
    for place in range(start * columns * count, stop * columns * count, WIDTH):
        first, row, column = place % count, place // count // columns, place // count % columns
        level, slope_x = load(planes, first), load(planes, count + first)
        slope_y = load(planes, 2 * count + first)
        close = near = ahead = excess = consistent = occluding = out_of_view = splat(0)
        for down in range(cell):
            for across in range(down & 1, cell, 2):
                y, x = min(row * cell + down, height - 1), min(column * cell + across, width - 1)
                node, disparity = y * width + x, level + slope_x * x + slope_y * y
                miss, weight = disparity - at(nodes, node), at(nodes, origins.size + node)
                close += maximum(1 - miss * miss, 0) * weight
                near += maximum(1 - miss * miss * (1 / 16), 0)
                ahead += squash(miss, 4)
                label = clamp(disparity - at(origins, node), 0, labels - 1)
                below, own = lanes.convert(label, np.int32), pointer(costs, node * labels)
                low, high = (
                    floats(gather(own, below)),
                    floats(gather(own, minimum(below + 1, labels - 1))),
                )
                excess += (
                    low
                    + (high - low) * (label - floats(below))
                    - at(nodes, 2 * origins.size + node)
                )
                match = x - disparity * (1 / block)
                seen = lanes.select((match > -0.5) & (match < width - 0.5), splat(1), 0)
                right = pointer(nodes, 3 * origins.size + y * width)
                gap = disparity - gather(right, nearest_index(match, width))
                consistent += maximum(1 - gap * gap * 0.4, 0) * seen
                occluding += clamp(gap - 1, 0, 1) * seen
                out_of_view += 1 - seen
        share = np.float32(2 / (cell * cell))
        ahead, excess = ahead * 0.5 + 0.5 / share, (squash(excess * share, 6) * 0.6 + 0.4) / share
        values = close, near, ahead, excess, consistent, occluding, out_of_view
        for feature in range(_TESTS):
            byte = lanes.convert(clamp(values[feature] * share * 255 + 0.5, 0, 255), np.uint8)
            lanes.store_raw(features, feature * rows * columns * count + place, byte)
