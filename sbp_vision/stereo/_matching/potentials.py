"""Input features of the potential network, an MLP that predicts cost weights and edge weights.

Fine detail is worth matching only where it stands above the noise, and smoothing should be weak
only across a real edge. Both depend on the view, so the features describe its texture, its colour
edges, and how well each scale matches on a sparse grid of probe nodes.
"""

import cv2
import numpy as np

from ..._runtime.lanes import WIDTH
from ..._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO, blank_cues
from .._views import block_means
from .census import SCALES, Descriptors, LabelWindows
from .embeddings import SHARED_CHANNELS, SHARED_GAIN
from .probes import probe_costs

_TEXTURES = (0, 0), (0, 1), (1, 0), (2, 0), (2, 1)  # an index into SCALES, and an axis
_EDGE_FEATURES = 6
#: A scale's probe features: its cost at the best label, that label's margin under the mean cost,
#: and the mean of that margin over the view.
_BEST_COST, _LOCAL_MARGIN, _GLOBAL_MARGIN = _PROBE_KINDS = range(3)
_PROBE_FEATURES = len(_PROBE_KINDS) * len(SCALES)
POTENTIAL_FEATURES = len(_TEXTURES) + _EDGE_FEATURES + _PROBE_FEATURES + 1

_FINEST_PROBE = len(_TEXTURES) + _EDGE_FEATURES
_COARSEST_PROBE = _FINEST_PROBE + _PROBE_FEATURES - len(_PROBE_KINDS)
FINE_TEXTURE, _COARSE_TEXTURE = _TEXTURES.index((0, 0)), _TEXTURES.index((2, 0))
BRIGHTNESS = POTENTIAL_FEATURES - 1

#: The features that the later networks take too.
TEXTURE_FEATURES = [
    FINE_TEXTURE,
    _COARSE_TEXTURE,
    _FINEST_PROBE + _LOCAL_MARGIN,
    _FINEST_PROBE + _GLOBAL_MARGIN,
    _COARSEST_PROBE + _GLOBAL_MARGIN,
]

#: A probe's statistics are over this many labels around its likely match. Over the whole range,
#: they would change with the range, and so would every weight that the network predicts.
_PROBE_LABELS = 48

#: Bytes to their logarithms, so that small values keep their resolution.
LOGARITHMS = np.rint(np.log1p(np.arange(256)) * 255 / np.log(256)).astype(np.uint8)
_LOG_SLOPES = LOGARITHMS[abs(np.arange(256) - 128)]


def potential_features(
    own: Descriptors, other: Descriptors, centres: np.ndarray, from_left: bool
) -> np.ndarray:
    """Return bytes ``[POTENTIAL_FEATURES, h, w]``, followed by any shared embedding channels.

    `centres` are the likely disparities of the probes.
    """
    height, width = own.colour.shape
    features = blank_cues(
        POTENTIAL_FEATURES + (own.embeddings is not None) * SHARED_CHANNELS, (height, width)
    )
    texture, edges, probes, (brightness,) = np.split(
        features[:POTENTIAL_FEATURES], np.cumsum([len(_TEXTURES), _EDGE_FEATURES, _PROBE_FEATURES])
    )
    for feature, (scale, axis) in zip(texture, _TEXTURES, strict=True):
        cv2.blur(_texture(own, scale, axis)[:height, :width], (3, 3), feature)
    colour = own.colour[..., None].view(np.uint8)
    _edge_features(colour, edges)
    _probe_features(own, other, centres, from_left, probes)
    cv2.cvtColor(colour, cv2.COLOR_RGBA2GRAY, brightness)
    if own.embeddings is not None:
        embeddings = own.embeddings[:, :SHARED_CHANNELS, WIDTH:-WIDTH:2].transpose(1, 0, 2)
        features[POTENTIAL_FEATURES:] = (
            embeddings * (SHARED_GAIN * CUE_STEPS) + (CUE_ZERO + 0.5)
        ).clip(0, 255)
    return features


def _texture(own: Descriptors, scale: int, axis: int) -> np.ndarray:
    """Return the logarithm of a gradient's size, for each node of the padded view."""
    gradients, side = own.gradients(scale, axis), SCALES[scale]
    size = gradients.shape[1] // own.block, len(gradients) * side // own.block
    if side == 1 and own.block % 4 == 0:  # half of the rows are enough, and take half the time
        return cv2.resize(block_means(cv2.LUT(gradients[::2], _LOG_SLOPES), own.block // 2), size)
    if side == 1:
        return block_means(cv2.LUT(gradients, _LOG_SLOPES), own.block)
    return cv2.LUT(cv2.resize(gradients, size), _LOG_SLOPES)


def _edge_features(colour: np.ndarray, features: np.ndarray) -> None:
    """Write the colour steps after and before each node, and a wider one, across and down."""
    height, width = colour.shape[:2]
    padded = cv2.copyMakeBorder(colour, 2, 2, 2, 2, cv2.BORDER_REPLICATE)
    smooth = cv2.blur(padded, (3, 3))

    def steps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return cv2.LUT(cv2.cvtColor(cv2.absdiff(first, second), cv2.COLOR_RGBA2GRAY), LOGARITHMS)

    across = steps(padded[2:-2, 1:-2], padded[2:-2, 2:-1])
    down = steps(padded[1:-2, 2:-2], padded[2:-1, 2:-2])
    features[0], features[1], features[2], features[3] = (
        across[:, 1:],
        across[:, :-1],
        down[1:],
        down[:-1],
    )
    features[4] = steps(smooth[2:-2, 1 : width + 1], smooth[2:-2, 4:])
    features[5] = steps(smooth[1 : height + 1, 2:-2], smooth[4:, 2:-2])


def _probe_features(
    own: Descriptors,
    other: Descriptors,
    centres: np.ndarray,
    from_left: bool,
    features: np.ndarray,
) -> None:
    """Write the three probe features of each scale."""
    origins = np.ascontiguousarray(centres - _PROBE_LABELS // 2)
    windows = LabelWindows(origins, _PROBE_LABELS)
    volumes = [
        probe_costs(own, other, windows, from_left, np.s_[i : i + 1]).reshape(-1, _PROBE_LABELS)
        for i in range(len(SCALES))
    ]
    best = cv2.add(cv2.add(*volumes[:2]), volumes[2]).argmin(1)
    best += np.arange(0, volumes[0].size, windows.labels)
    for volume, (matched, margin, overall) in zip(
        volumes, np.split(features, len(SCALES)), strict=True
    ):
        least = volume.take(best).astype(np.float32)
        gain = (
            cv2.reduce(volume, 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S)[:, 0] / windows.labels - least
        )
        for values, feature in (least, matched), (gain, margin):
            near = cv2.blur(
                (values * 4).clip(0, 255).astype(np.uint8).reshape(origins.shape), (3, 3)
            )
            cv2.resize(near, feature.shape[::-1], feature)
        overall[:] = np.clip(5 * gain.mean(), 0, 255)
