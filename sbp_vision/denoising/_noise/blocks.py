"""A picture's 8 × 8 blocks, with the measurements that noise is estimated from."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._constants import ESTIMATION
from .._guide.interpolation import interpolate
from .model import colour_axes, mix
from .spectrum import BLOCK, DCT, RING_OF, RING_SIZES, RINGS

#: Coefficients alternate between two halves. One judges how flat a block is and the other
#: measures its noise, so that choosing the flattest blocks does not choose the weakest noise.
_HALF_OF = np.indices((BLOCK, BLOCK))[0] % 2
_GROUPS = np.array([[(h == _HALF_OF) & (r == RING_OF) for r in range(RINGS)] for h in (0, 1)])
_GROUP_SIZES = _GROUPS.sum((2, 3))
_AVERAGES = (_GROUPS / _GROUP_SIZES[..., None, None]).reshape(2, RINGS, -1).astype(np.float32)

#: Texture shows first in the low rings, so they count most toward a block's flatness.
_TEXTURE_WEIGHTS = np.array([2, 2, 1.5, 1, 0.5], np.float32)

_FEW_PIXELS = 100_000  # below this, blocks overlap to make more of them
_MOST_LOST = 0.6  # the share of a block's pixels that may be clipped, or missing
_PLAIN = 0.6  # the share of equal neighbours in a block that is drawn rather than photographed


class Blocks(NamedTuple):
    powers: np.ndarray  # [n, planes, 2, RINGS]: mean squared coefficients in each half
    around: np.ndarray  # [n, planes, RINGS]: the same for the four blocks beside it
    brightness: np.ndarray  # [n]

    def where(self, chosen: np.ndarray) -> "Blocks":
        return Blocks(*(part[chosen] for part in self))

    def flattest(self, share: float = ESTIMATION.flat_share) -> np.ndarray:
        """Return the spectra, ``[planes, RINGS]``, of the flattest share of the blocks."""
        count = max(round(share * len(self.powers)), ESTIMATION.least_blocks)
        powers = self.around.mean(0)
        for _ in range(2):
            weights = _TEXTURE_WEIGHTS / np.maximum(powers, 1e-3 * powers.max() + 1e-20)
            around = np.einsum("npr,pr->n", self.around, weights * RING_SIZES)
            own = np.einsum("nphr,phr->nh", self.powers, weights[:, None] * _GROUP_SIZES)
            powers = np.zeros_like(powers)
            for half in 0, 1:
                chosen = np.argsort(around + 2 * own[:, 1 - half], kind="stable")[:count]
                powers += self.powers[chosen, :, half].mean(0) * _GROUP_SIZES[half] / RING_SIZES
        return np.sqrt(powers)


def usable_blocks(windows: list[np.ndarray], limits: tuple[float, float]) -> Blocks | None:
    """Return the blocks that can show noise, or None if the picture is evidently free of it.

    `windows` are ``[C, h, w]``, with NaN where missing. Values are clipped at the `limits`.
    """
    stride = BLOCK // 2 if sum(window[0].size for window in windows) < _FEW_PIXELS else BLOCK
    found = [_measure(window, limits, stride) for window in windows]
    *parts, varied, plain, usable = (np.concatenate(part) for part in zip(*found, strict=True))
    if usable.sum() <= 0.1 * varied.sum() or plain[varied].mean() > 0.5:
        return None
    return Blocks(*parts).where(usable)


def _measure(window: np.ndarray, limits: tuple[float, float], stride: int) -> list[np.ndarray]:
    def cut(planes: np.ndarray) -> np.ndarray:
        # Blocks that straddle JPEG's grid see its noise as it looks, not as it was quantised.
        top, left = (min(BLOCK // 2, size - BLOCK) for size in planes.shape[1:])
        views = sliding_window_view(planes, (BLOCK, BLOCK), (1, 2))
        return np.moveaxis(views[:, top::stride, left::stride], 0, 2)

    def beside(values: np.ndarray) -> np.ndarray:
        rows, columns = (np.arange(size) for size in values.shape[:2])
        steps = -BLOCK // stride, BLOCK // stride
        around = [
            values.take(places + step, axis, mode="clip")
            for axis, places in enumerate((rows, columns))
            for step in steps
        ]
        return np.mean(around, 0)

    def share(flags: np.ndarray) -> np.ndarray:
        return cut(flags).mean((2, 3, 4), dtype=np.float32)

    gaps = np.isnan(window)
    filled = interpolate(window, gaps) if gaps.any() else window
    squares = np.square(DCT @ cut(mix(colour_axes(len(window)), filled)) @ DCT.T)
    powers = np.einsum("yxpk,hrk->yxphr", squares.reshape(*squares.shape[:3], -1), _AVERAGES)
    clipped, lost = share((window <= limits[0]) | (window >= limits[1])), share(gaps)
    # What is left of a Gaussian's variance when this share of it is clipped on one side.
    near = np.minimum((clipped + 4 * beside(clipped)) / 5, _MOST_LOST)
    kept = (1 - 1.75 * near + 0.9 * near**2) * np.maximum(1 - lost, 1 - _MOST_LOST)
    powers /= kept[..., None, None, None]

    equal = share(filled == np.roll(filled, 1, 2))
    constant = (equal > 0.85) & (np.ptp(cut(filled), axis=(3, 4)).max(2) == 0)
    varied = ~constant & (lost <= _MOST_LOST)
    usable = varied & (beside(constant * 1.0) == 0) & (clipped <= _MOST_LOST)
    parts = (
        powers,
        beside(powers.mean(3)),
        cut(filled).mean((2, 3, 4)),
        varied,
        equal > _PLAIN,
        usable,
    )
    return [part.reshape(-1, *part.shape[2:]) for part in parts]
