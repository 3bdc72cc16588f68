"""The opponent colour space (luma, then two colour differences), and images of a single tint."""

from typing import NamedTuple

import numpy as np

#: The most variance off a single tint, as a share of that along it: in values, and in their steps.
_OFF_TINT = 0.001, 0.005

_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")


class SingleTint(NamedTuple):
    """An image that varies in one colour alone is solved as a grey one: its strongest channel."""

    #: ``[3]``: each channel's share of the strongest.
    shares: np.ndarray

    def grey_spectra(self, spectra: np.ndarray) -> np.ndarray:
        """Return the grey image's noise, ``[1, RINGS]``, for that of the three planes."""
        return np.linalg.norm(spectra, axis=0)[None] / np.linalg.norm(self.shares)

    def to_grey(self, levels: np.ndarray) -> np.ndarray:
        """Return ``[1, H, W]`` for ``[3, H, W]``."""
        return levels[[self.shares.argmax()]]

    def to_colour(self, clean: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Return the `noisy` colours, each moved by its share of the change to the `clean` grey."""
        return noisy + self.shares[:, None, None] * (clean - self.to_grey(noisy))


def colour_axes(channels: int) -> np.ndarray:
    """Return the orthonormal matrix from channels to planes: luma, then any colour differences."""
    return _OPPONENT if channels == 3 else np.ones((1, 1), np.float32)


def mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return ``matrix @ planes`` along the first axis, without the threads of BLAS."""
    return np.einsum("ij,j...->i...", matrix, planes)


def single_tint(windows: list[np.ndarray]) -> np.ndarray | None:
    """Return each channel's share of the strongest, if ``[3, h, w]`` windows vary in one colour.

    Examples are a grey image that was stored as RGB, and a single dye that is shown in green.
    """
    if len(windows[0]) == 1:
        return None
    rows = [window[:, :: window.shape[1] // 32 + 1] for window in windows]
    for order, most in enumerate(_OFF_TINT):
        samples = np.hstack([np.diff(each, order).reshape(3, -1) for each in rows])
        samples = samples[:, ~np.isnan(samples).any(0)]
        if samples.shape[1] < 8:
            return None
        variances, directions = np.linalg.eigh(np.cov(samples))
        if variances[1] >= most * variances[2]:
            return None
    tint = directions[:, 2]
    return (tint / tint[np.abs(tint).argmax()]).astype(np.float32)
