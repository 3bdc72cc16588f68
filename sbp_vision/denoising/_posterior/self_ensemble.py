"""The geometric self-ensemble: the mean posterior over flipped, rotated and shifted copies.

Neither the U-Nets nor the BP sweep are equivariant to those transforms, so the copies' errors
differ, and partly cancel.
"""

from typing import NamedTuple

import numpy as np

from ...inference import BP, SBP
from .guided import GuidedGrids, NoisyLevels


class DihedralTransform(NamedTuple):
    """A symmetry of the square, then a margin above and to the left. Arrays are ``[C, H, W]``."""

    down: int  # −1 mirrors
    across: int
    transposed: bool
    top: int
    left: int

    def apply(self, planes: np.ndarray) -> np.ndarray:
        transformed = planes[:, :: self.down, :: self.across]
        transformed = transformed.swapaxes(1, 2) if self.transposed else transformed
        margins = (0, 0), (self.top, 0), (self.left, 0)
        return np.pad(np.ascontiguousarray(transformed), margins, "reflect")

    def undo(self, planes: np.ndarray) -> np.ndarray:
        inner = planes[:, self.top :, self.left :]
        return (inner.swapaxes(1, 2) if self.transposed else inner)[:, :: self.down, :: self.across]


TRANSFORMS = (
    DihedralTransform(1, 1, False, 0, 0),
    DihedralTransform(-1, 1, True, 5, 3),
    DihedralTransform(-1, -1, False, 2, 5),
    DihedralTransform(1, -1, True, 7, 6),
    DihedralTransform(1, 1, True, 4, 1),
    DihedralTransform(-1, 1, False, 1, 4),
    DihedralTransform(-1, -1, True, 6, 2),
    DihedralTransform(1, -1, False, 3, 7),
)
_IN_COLOUR = 4  # of the transforms, since each costs three grids


def self_ensemble_posterior(
    noisy: NoisyLevels, solver: BP | SBP, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the error bar, in levels."""
    transforms = TRANSFORMS if len(noisy.levels) == 1 else TRANSFORMS[:_IN_COLOUR]
    change, std = np.zeros((2, *noisy.levels.shape), np.float32)
    for transform in transforms:
        grids = GuidedGrids(_transformed(noisy, transform), True, workers)
        moments = grids.infer(solver)
        change += transform.undo(grids.mean(moments)) - noisy.levels
        std += transform.undo(grids.std(moments))
        del grids, moments
    return noisy.levels + change / len(transforms), std / len(transforms)


def _transformed(noisy: NoisyLevels, transform: DihedralTransform) -> NoisyLevels:
    return noisy._replace(
        levels=transform.apply(noisy.levels),
        deviations=None if noisy.deviations is None else transform.apply(noisy.deviations),
        likelihoods=[law._replace(where=transform.apply(law.where)) for law in noisy.likelihoods],
    )
