"""The best estimate: the mean of the deep model's posteriors for turned and shifted pictures.

The networks and the sweep each favour some directions and some places in their cells, so the
errors of these models differ, and partly cancel.
"""

from typing import NamedTuple

import numpy as np

from ...inference import BP, SBP
from .guided import GuidedGrids, NoisyLevels


class Turn(NamedTuple):
    """A symmetry of the square, then a margin above and to the left. Arrays are ``[C, H, W]``."""

    down: int  # −1 mirrors
    across: int
    transposed: bool
    top: int
    left: int

    def apply(self, planes: np.ndarray) -> np.ndarray:
        turned = planes[:, :: self.down, :: self.across]
        turned = turned.swapaxes(1, 2) if self.transposed else turned
        margins = (0, 0), (self.top, 0), (self.left, 0)
        return np.pad(np.ascontiguousarray(turned), margins, "reflect")

    def undo(self, planes: np.ndarray) -> np.ndarray:
        inner = planes[:, self.top :, self.left :]
        return (inner.swapaxes(1, 2) if self.transposed else inner)[:, :: self.down, :: self.across]


TURNS = (
    Turn(1, 1, False, 0, 0),
    Turn(-1, 1, True, 5, 3),
    Turn(-1, -1, False, 2, 5),
    Turn(1, -1, True, 7, 6),
    Turn(1, 1, True, 4, 1),
    Turn(-1, 1, False, 1, 4),
    Turn(-1, -1, True, 6, 2),
    Turn(1, -1, False, 3, 7),
)
_IN_COLOUR = 4  # of the turns, since each costs three grids


def mean_posterior(
    noisy: NoisyLevels, solver: BP | SBP, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the error bar, in levels."""
    turns = TURNS if len(noisy.levels) == 1 else TURNS[:_IN_COLOUR]
    change, std = np.zeros((2, *noisy.levels.shape), np.float32)
    for turn in turns:
        grids = GuidedGrids(_turned(noisy, turn), True, workers)
        moments = grids.infer(solver)
        change += turn.undo(grids.mean(moments)) - noisy.levels
        std += turn.undo(grids.std(moments))
        del grids, moments
    return noisy.levels + change / len(turns), std / len(turns)


def _turned(noisy: NoisyLevels, turn: Turn) -> NoisyLevels:
    return noisy._replace(
        levels=turn.apply(noisy.levels),
        deviations=None if noisy.deviations is None else turn.apply(noisy.deviations),
        likelihoods=[law._replace(where=turn.apply(law.where)) for law in noisy.likelihoods],
    )
