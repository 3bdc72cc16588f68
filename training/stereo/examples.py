"""The pairs that the stereo weights are trained on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import sbp_vision as sv
from benchmarks._stereo_scenes import Pair, training_pairs
from sbp_vision.stereo._disparity_range import DisparityRange
from sbp_vision.stereo._pair_analysis.alignment import align, fit_alignment
from sbp_vision.stereo._pair_analysis.corners import match_corners
from sbp_vision.stereo._pair_analysis.preprocessing import checked_pair, prepare_views
from sbp_vision.stereo._views import Views
from training.stereo.pairs.cameras import photographed, reframed
from training.stereo.pairs.rendering import render
from training.stereo.pairs.textures import make_textures

RENDERED = 160
COPIES = 7  # of each real pair
_DIM = 6  # one pair in this many is in poor light
# Such pairs have more errors, and would drown the others.
_RENDERED_WEIGHT, _DIM_WEIGHT = 0.6, 0.5

COMMAND = "python -m training stereo"
TEXTURES = "denoise/TrainColour"
DATA = (
    f"{RENDERED} rendered scenes with textures from {TEXTURES}, and {COPIES} altered "
    "copies of each Middlebury scene in benchmarks._stereo_scenes.TRAINING_SCENES"
)


def make_pairs(data: Path) -> list[tuple[Pair, float]]:
    """Return rendered and real pairs, shuffled, each with its weight in the loss."""
    files = sorted((data / TEXTURES).glob("*.png"))
    textures = make_textures([sv.io.read_image(path)[..., :3] for path in files])
    real = [pair for pair in training_pairs(data) for _ in range(COPIES)]
    pairs = []
    for index, source in enumerate(real + [None] * RENDERED):
        random, is_dim = np.random.default_rng(index), index % _DIM == 0
        pair = reframed(source, random) if source else render(textures, random)
        loss_weight = (1 if source else _RENDERED_WEIGHT) * (_DIM_WEIGHT if is_dim else 1)
        pairs.append((photographed(pair, random, source is None, is_dim), loss_weight))
    return [pairs[index] for index in np.random.default_rng(0).permutation(len(pairs))]


class Example(NamedTuple):
    views: Views
    search: DisparityRange
    truth: np.ndarray  # inf where unknown, and in the sky
    whole_truth: np.ndarray  # with the sky
    visible: np.ndarray
    loss_weight: float

    @classmethod
    def of(cls, pair: Pair, loss_weight: float) -> "Example":
        views = prepare_views(checked_pair(pair.left, pair.right), True, 1)
        right = align(views.right, fit_alignment(match_corners(views), views.shape), 1)
        truth, visible = pair.truth.astype(np.float32), pair.masks["nonocc"]
        return cls(
            Views(views.left, right),
            DisparityRange(0, pair.max_disparity),
            np.where(pair.masks.get("sky", False), np.float32(np.inf), truth),
            truth,
            visible,
            loss_weight,
        )

    def with_sky(self) -> "Example":
        """Only the confidence networks see the sky.

        The others would learn that whatever is blank lies far away, and so lose sunlit walls.
        """
        return self._replace(truth=self.whole_truth)

    def truth_of(self, side: int) -> np.ndarray:
        """Return each square's ground truth: the mean where it is smooth, else a middle pixel's."""
        padded = np.pad(self.truth, [(0, -length % side) for length in self.truth.shape], "edge")
        pixels = np.stack([padded[y::side, x::side] for y, x in np.ndindex(side, side)])
        with np.errstate(invalid="ignore"):
            is_smooth = np.ptp(pixels, 0) <= max(side - 1, 1)
        return np.where(is_smooth, pixels.mean(0), padded[side // 2 :: side, side // 2 :: side])
