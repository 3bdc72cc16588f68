"""The cues from which a network sets each node's terms: the weight of each scale, and its bonds.

Fine detail is worth matching only where it stands above the noise, and a bond should be weak only
across a real edge. Both depend on the view, so the cues describe its texture and colour edges, and
how well each scale matches at a sparse grid of probes.
"""

import cv2
import numpy as np

from ..._runtime.lanes import WIDTH
from ..._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO, blank_cues
from .._survey.views import block_means
from .census import SCALES, Described, LabelWindows, census_costs
from .features import GUIDING_FEATURES, GUIDING_GAIN

_TEXTURES = (0, 0), (0, 1), (1, 0), (2, 0), (2, 1)  # the number of a scale, and an axis
_EDGE_CUES = 6
_PROBE_CUES = 3 * len(SCALES)
GUIDE_CUES = len(_TEXTURES) + _EDGE_CUES + _PROBE_CUES + 1

#: The cues that the later networks see too: fine and coarse texture, and the lead of the best
#: label at the finest scale nearby, and at the finest and coarsest overall.
TEXTURE_CUES = [0, 3, 12, 13, 19]

_PROBE_STRIDE = 5  # nodes
_PROBE_UNSEEN = 60  # about what unrelated pixels cost

#: Bytes to their logarithms, so that small values keep their resolution.
LOGARITHMS = np.rint(np.log1p(np.arange(256)) * 255 / np.log(256)).astype(np.uint8)
_LOG_SLOPES = LOGARITHMS[abs(np.arange(256) - 128)]


def guide_cues(
    own: Described, other: Described, windows: LabelWindows, from_left: bool
) -> np.ndarray:
    """Return bytes ``[GUIDE_CUES, h, w]``, and after them some of any learned features."""
    height, width = own.colour.shape
    cues = blank_cues(GUIDE_CUES + (own.features is not None) * GUIDING_FEATURES, (height, width))
    texture, edges, probes, (brightness,) = np.split(
        cues[:GUIDE_CUES], np.cumsum([len(_TEXTURES), _EDGE_CUES, _PROBE_CUES])
    )
    for cue, (scale, axis) in zip(texture, _TEXTURES, strict=True):
        cv2.blur(_texture(own, scale, axis)[:height, :width], (3, 3), cue)
    colour = own.colour[..., None].view(np.uint8)
    _edge_cues(colour, edges)
    _probe_cues(own, other, windows, from_left, probes)
    cv2.cvtColor(colour, cv2.COLOR_RGBA2GRAY, brightness)
    if own.features is not None:
        features = own.features[:, :GUIDING_FEATURES, WIDTH:-WIDTH:2].transpose(1, 0, 2)
        cues[GUIDE_CUES:] = (features * (GUIDING_GAIN * CUE_STEPS) + (CUE_ZERO + 0.5)).clip(0, 255)
    return cues


def _texture(own: Described, scale: int, axis: int) -> np.ndarray:
    """Return the logarithm of a gradient's size, for each node of the padded view."""
    gradients, side = own.gradients(scale, axis), SCALES[scale]
    size = gradients.shape[1] // own.block, len(gradients) * side // own.block
    if side == 1:
        return block_means(cv2.LUT(gradients, _LOG_SLOPES), own.block)
    return cv2.LUT(cv2.resize(gradients, size), _LOG_SLOPES)


def _edge_cues(colour: np.ndarray, cues: np.ndarray) -> None:
    """Write the colour steps after and before each node, and a wider one, across and down."""
    height, width = colour.shape[:2]
    padded = cv2.copyMakeBorder(colour, 2, 2, 2, 2, cv2.BORDER_REPLICATE)
    smooth = cv2.blur(padded, (3, 3))

    def steps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return cv2.LUT(cv2.cvtColor(cv2.absdiff(first, second), cv2.COLOR_RGBA2GRAY), LOGARITHMS)

    across = steps(padded[2:-2, 1:-2], padded[2:-2, 2:-1])
    down = steps(padded[1:-2, 2:-2], padded[2:-1, 2:-2])
    cues[0], cues[1], cues[2], cues[3] = across[:, 1:], across[:, :-1], down[1:], down[:-1]
    cues[4] = steps(smooth[2:-2, 1 : width + 1], smooth[2:-2, 4:])
    cues[5] = steps(smooth[1 : height + 1, 2:-2], smooth[4:, 2:-2])


def _probe_cues(
    own: Described, other: Described, windows: LabelWindows, from_left: bool, cues: np.ndarray
) -> None:
    """Write each scale's cost at the best label, and its lead over the mean, near and overall."""
    origins = np.ascontiguousarray(windows.origins[::_PROBE_STRIDE, ::_PROBE_STRIDE])
    probes = LabelWindows(origins, windows.labels)
    shares = np.full((len(SCALES) + 1, *origins.shape), 0.5, np.float32)
    shares[-1] = _PROBE_UNSEEN / 255
    volumes = [
        census_costs(
            own, other, probes, shares, from_left, stride=_PROBE_STRIDE, scales=np.s_[i : i + 1]
        ).reshape(-1, windows.labels)
        for i in range(len(SCALES))
    ]
    best = cv2.add(cv2.add(*volumes[:2]), volumes[2]).argmin(1)
    best += np.arange(0, volumes[0].size, windows.labels)
    for volume, (matched, lead, overall) in zip(volumes, np.split(cues, len(SCALES)), strict=True):
        least = volume.take(best).astype(np.float32)
        gain = (
            cv2.reduce(volume, 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S)[:, 0] / windows.labels - least
        )
        for values, cue in (least, matched), (gain, lead):
            near = cv2.blur(
                (values * 4).clip(0, 255).astype(np.uint8).reshape(origins.shape), (3, 3)
            )
            cv2.resize(near, cue.shape[::-1], cue)
        overall[:] = np.clip(5 * gain.mean(), 0, 255)
