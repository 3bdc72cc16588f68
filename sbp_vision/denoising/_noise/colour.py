"""The opponent colour space (luma, then two colour differences), and images of a single tint."""

from typing import NamedTuple

import numpy as np

#: The most variance off a single tint, as a share of that along it: in values, and in their steps.
_OFF_TINT = 0.001, 0.005
_CHROMA_WIDTH = 8  # pixels, over which a codec has smoothed the colour noise
_NEARLY_GREY = 0.9  # each channel's least share of the strongest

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
        variances, directions = _principal_colours([np.diff(each, order) for each in rows])
        if variances[1] >= most * variances[2]:
            return None
    # A codec's colour noise shows only in longer steps. The codec itself puts a tinted image off
    # its tint by as much, but it leaves a grey one grey.
    steps = [each[..., _CHROMA_WIDTH:] - each[..., :-_CHROMA_WIDTH] for each in rows]
    wide_variances, wide_directions = _principal_colours(steps)
    is_grey = _shares(wide_directions[:, 2]).min() > _NEARLY_GREY
    if is_grey and wide_variances[1] >= _OFF_TINT[1] * variances[2]:
        return None
    return _shares(directions[:, 2])


def _shares(colour: np.ndarray) -> np.ndarray:
    return (colour / colour[np.abs(colour).argmax()]).astype(np.float32)


def _principal_colours(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising variances of ``[3, ...]`` colours, and their directions; 0 for too few."""
    samples = np.hstack([part.reshape(3, -1) for part in parts])
    samples = samples[:, ~np.isnan(samples).any(0)]
    return np.linalg.eigh(np.cov(samples) if samples.shape[1] >= 8 else np.zeros((3, 3)))
