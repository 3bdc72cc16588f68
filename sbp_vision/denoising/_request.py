"""A checked request, and the work that it asks for on one tile."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inference import BP, SBP
from ..inference._solve import bytes_per_pixel
from ._constants import GUIDED
from ._noise.model import Noise
from ._posterior import potts
from ._posterior.observation import Observation
from ._posterior.turns import mean_posterior
from ._tiling.regions import Region

#: The first is the default.
QUALITIES = ("fast", "best")

#: For each model: its labels, and the side of a tile with its halo.
_SIZES = {"guided": (GUIDED.labels, 736), "potts": (potts.LEVELS, 224)}
#: Bytes a pixel, measured: for the network, the edges and their copies; and for each channel.
_PLANE_BYTES, _CHANNEL_BYTES = 110, 45
#: Each thread keeps a few lines of labels to itself, which counts in a small tile.
_SCRATCH_SHARE = 0.25


@dataclass(frozen=True)
class Request:
    model: str
    solver: BP | SBP
    wants_std: bool
    quality: str = QUALITIES[0]

    @property
    def tile_side(self) -> int:
        return _SIZES[self.model][1]

    def bytes_per_pixel(self, channels: int) -> int:
        """Return the most memory that a tile takes for each of its pixels."""
        labels = _SIZES[self.model][0]
        solving = 4 * labels + bytes_per_pixel(labels, self.solver)
        return int(solving * (1 + _SCRATCH_SHARE)) + _PLANE_BYTES + channels * _CHANNEL_BYTES

    def run(
        self, region: Region, corner: tuple[int, int], noise: Noise, workers: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a tile denoised, in its own type, and its error bars if they are wanted."""
        observation = Observation(region, corner, noise)
        if observation.is_clean:
            return region.pixels, np.zeros(region.pixels.shape, np.float32)
        levels, spread = self._posterior(observation, workers)
        std = observation.errors(levels, spread) if self.wants_std else None
        return to_type(observation.values(levels), region.pixels.dtype), std

    def _posterior(self, observation: Observation, workers: int) -> tuple[np.ndarray, Any]:
        if self.model == "guided" and self.quality == "best":
            return mean_posterior(observation.noisy_levels(workers), self.solver, workers)
        grids = observation.grids(self.model, workers)
        moments = grids.infer(self.solver)
        return grids.mean(moments), grids.std(moments) if self.wants_std else None


def to_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return floats in the given type, rounded and within its range if that is an integer type."""
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.rint(values).clip(limits.min, top).astype(dtype)
