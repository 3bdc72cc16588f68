"""Recognising images of few photons, in which many pixels have caught none.

Their black pixels are measurements and not clipped ones, and their noise needs no network: it is
white, and its variance is the light times the detector's gain.
"""

from typing import NamedTuple

import numpy as np

from .brightness import NoiseLevelFunction

_LEAST_EMPTY = 0.05  # the share of black values, below which the light is not scarce
_LEAST_PHOTONS = 12  # lit pixels; fewer are specks
#: Photons arrive independently, so adjacent pixels differ in being lit about as often as pixels
#: three apart do. In a drawing they differ less often, in some direction, than this share of that.
_LEAST_INDEPENDENCE = 0.82
_POISSON_GAINS = 0.8, 1.4  # variance / mean, in steps of the values, that passes for whole counts
#: Where the gain differs from photon to photon, only this share of black values, with at most this
#: many photons a pixel, tells counts from a sensor's noise that was clipped at black.
_SPARSE_EMPTY, _SPARSE_PHOTONS = 0.6, 0.5
#: Darkness nearby does not prove that the rate is zero. So the variance allows for this share of
#: the mean light on top, up to this many photons.
_PRIOR_SHARE, _PRIOR_PHOTONS = 0.5, 0.25
_DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)
_REACH = 3  # pixels


class PhotonNoise(NamedTuple):
    sigma: float
    curve: NoiseLevelFunction


def photon_noise(windows: list[np.ndarray], limits: tuple[float, float]) -> PhotonNoise | None:
    """Return the noise of ``[C, h, w]`` windows, if they hold few photons above ``limits[0]``."""
    black, white = limits
    empty = sum(np.count_nonzero(window == black) for window in windows)
    if empty < _LEAST_EMPTY * sum(window.size for window in windows):
        return None
    light = np.concatenate(windows) - np.float32(black)
    lit = light[light > 0]
    if lit.size < _LEAST_PHOTONS or min(light.shape[1:]) <= 2 * _REACH:
        return None
    if not _is_scattered(np.sign(light), lit.size):
        return None
    mean = float(lit.sum(dtype=float)) / (lit.size + empty)
    # Second differences along both axes leave little of the scene, and 36 times the variance.
    gain = _mean_square(np.diff(np.diff(light, 2, 1), 2, 2)) / 36 / mean
    is_poisson = _POISSON_GAINS[0] < gain / float(lit.min()) < _POISSON_GAINS[1]
    is_sparse = empty > _SPARSE_EMPTY * (lit.size + empty) and mean < _SPARSE_PHOTONS * gain
    if not (is_poisson or is_sparse):
        return None
    prior = min(_PRIOR_SHARE * mean, _PRIOR_PHOTONS * gain)
    ends = np.array([black, white], float)
    curve = NoiseLevelFunction(ends, (ends - black + prior) / (mean + prior))
    return PhotonNoise((gain * mean) ** 0.5, curve)


def _is_scattered(is_lit: np.ndarray, count: int) -> bool:
    """Say whether the `count` lit pixels lie among the black ones as chance would put them."""
    _, height, width = is_lit.shape

    def shifted(down: int, across: int) -> np.ndarray:
        rows = slice(down, height - _REACH + down)
        return is_lit[:, rows, _REACH + across : width - _REACH + across]

    near, far = (
        [_mean_square(shifted(step * y, step * x) - shifted(0, 0)) for y, x in _DIRECTIONS]
        for step in (1, _REACH)
    )
    chance = min(count**-0.5, 0.05)
    return min(near) > (_LEAST_INDEPENDENCE - chance) * float(np.mean(far)) > 0


def _mean_square(values: np.ndarray) -> float:
    present = values[~np.isnan(values)]
    return float(np.square(present).mean(dtype=float)) if present.size else 0.0
