"""A hole in an image as a grid of overlapping patches, whose labels are patches from around it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage.measure import block_reduce

import sbp_vision as sv

PATCH = 16  # pixels along a patch's side, at the scale of the model
STEP = PATCH // 2  # between nodes, so that neighbours share half of their pixels
SOURCE_STEP = 2  # between the patches that may become labels
FEATURES = 48  # principal components that stand for half a patch
_SPREAD = 30  # the image's standard deviation in the model, so that costs have no units


@dataclass(frozen=True)
class Completion:
    """The model of one hole. Places are upper left corners, in the image's own pixels."""

    mrf: sv.GridMRF
    nodes: np.ndarray  # [rows, columns, 2]; those at the border may lie outside the image
    sources: np.ndarray  # [labels, 2]
    side: int  # of a patch


def model(
    pixels: np.ndarray, missing: np.ndarray, hole: np.ndarray, labels: int, nodes: int
) -> Completion:
    """Return the model of a hole in ``[H, W, C]``, shrunk until it takes about `nodes` nodes."""
    rows, columns = np.flatnonzero(hole.any(1)), np.flatnonzero(hole.any(0))
    area = (np.ptp(rows) + 1) * (np.ptp(columns) + 1)
    scale = max(1, round(np.sqrt(area / nodes) / STEP))
    block = scale, scale
    small = block_reduce(np.where(missing[..., None], 0, pixels), (*block, 1), np.mean)
    known = ~block_reduce(missing, block, np.max, cval=True)
    starts = [np.arange(s[0] // scale - STEP, s[-1] // scale + 1, STEP) for s in (rows, columns)]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), -1)

    sources = _nearest_sources(known, block_reduce(hole, block, np.max), labels)
    small = ((small - small[known].mean(0)) * _SPREAD / (small[known].std() or 1)).astype("f4")
    patches, wanted = _patches(small, sources), _patches(small, corners)
    counted = np.broadcast_to(_patches(known[..., None], corners), wanted.shape)
    flat, wanted, counted = (x.reshape(*x.shape[:-3], -1) for x in (patches, wanted, counted))
    costs = counted @ np.square(flat.T) - 2 * (wanted * counted) @ flat.T
    costs += np.square(wanted * counted).sum(2, keepdims=True)
    across = _overlap(patches[:, :, STEP:], patches[:, :, :STEP])
    down = _overlap(patches[:, STEP:], patches[:, :STEP])
    return Completion(
        sv.GridMRF(costs, (across, down)), corners * scale, sources * scale, PATCH * scale
    )


def paste(
    pixels: np.ndarray,
    missing: np.ndarray,
    hole: np.ndarray,
    completion: Completion,
    labels: np.ndarray,
) -> None:
    """Fill the hole with the chosen patches, each fading out toward its edges."""
    side, origin = completion.side, completion.nodes[0, 0]
    ramp = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2  # copies half a side apart sum to 1
    fade = np.outer(ramp, ramp)[..., None]
    height, width = completion.nodes[-1, -1] - origin + side
    mosaic, weights = np.zeros((height, width, pixels.shape[2])), np.zeros((height, width, 1))
    places = (completion.nodes - origin).reshape(-1, 2)
    for (y, x), (v, u) in zip(places, completion.sources[labels.ravel()], strict=True):
        mosaic[y : y + side, x : x + side] += fade * pixels[v : v + side, u : u + side]
        weights[y : y + side, x : x + side] += fade
    top, left = np.maximum(origin, 0)
    window = np.s_[top : origin[0] + height, left : origin[1] + width]
    view, inside = pixels[window], hole[window]
    mosaic = (mosaic / weights)[top - origin[0] :, left - origin[1] :][: len(view), : view.shape[1]]
    known = ~missing[window]
    mosaic += _spread(np.where(known[..., None], view - mosaic, 0), known, side / 8)
    view[inside] = mosaic[inside]


def _nearest_sources(known: np.ndarray, hole: np.ndarray, count: int) -> np.ndarray:
    """Return the corners of the patches nearest to the hole that have no missing pixel."""
    is_whole = ndimage.minimum_filter(known, PATCH, mode="constant")[STEP:, STEP:]  # by corner
    corners = SOURCE_STEP * np.argwhere(is_whole[::SOURCE_STEP, ::SOURCE_STEP])
    if not len(corners):
        raise ValueError("too little of the image is left to take patches from; use a smaller hole")
    distances = ndimage.distance_transform_edt(~hole)[tuple((corners + STEP).T)]
    return corners[np.sort(np.argsort(distances, kind="stable")[:count])]


def _patches(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return ``[..., PATCH, PATCH, C]``, with zeros for what lies outside the image."""
    padded = np.pad(image, ((PATCH, PATCH), (PATCH, PATCH), (0, 0)))
    windows = sliding_window_view(padded, (PATCH, PATCH, image.shape[2]))[:, :, 0]
    return windows[corners[..., 0] + PATCH, corners[..., 1] + PATCH]


def _overlap(first: np.ndarray, second: np.ndarray) -> sv.FeatureDistance:
    halves = np.stack([first, second]).reshape(2, len(first), -1)
    centred = (halves - halves.mean((0, 1))).reshape(-1, halves.shape[2])
    components = np.linalg.eigh(centred.T @ centred).eigenvectors[:, -FEATURES:]
    return sv.FeatureDistance(*(halves @ components))


def _spread(errors: np.ndarray, known: np.ndarray, reach: float) -> np.ndarray:
    """Carry the mosaic's errors at known pixels smoothly into the hole, so that no seam shows."""
    total, mass = np.zeros_like(errors), np.zeros((*known.shape, 1))
    for octave in range(5):  # a wider mean counts only where the narrower ones see nothing
        size, share = (2 * round(reach * 2**octave) + 1,) * 2 + (1,), 8.0**-octave
        for sums, values in (total, errors), (mass, known[..., None].astype(float)):
            sums += share * ndimage.uniform_filter(ndimage.uniform_filter(values, size), size)
    return total / np.maximum(mass, 1e-9)
