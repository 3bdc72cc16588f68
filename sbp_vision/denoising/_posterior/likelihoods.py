"""Likelihoods that are not Gaussian, as exact unary costs. Everything here is in levels."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from .._noise.model import Anscombe

_CHUNK = 8192  # pixels whose costs are worked out together, so that they stay in the cache
_LEAST_RATE = 1e-3  # counts
_TAIL_REACH, _TAIL_STEPS = 8, 128  # σ; entries per σ


class Likelihood(NamedTuple):
    """The likelihood of the pixels in `where`, ``[C, H, W]``."""

    where: np.ndarray
    #: From observations [n] and candidates [L, n] to −ln P(observation | candidate).
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray | float]
    #: Whether a parabola fits its costs well enough for the closed form.
    is_smooth: bool = True

    def changes(
        self, observed: np.ndarray, centres: np.ndarray, direction: np.ndarray, offsets: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield flat pixels ``[n]``, and what turns their Gaussian costs into these, ``[L, n]``.

        An offset of one plane stands for the levels ``centres + offset * direction``: in colour,
        the other two planes are held at their pilot estimates. Where the model assumes other noise
        than 1, the likelihood is tempered as the Gaussian is.
        """
        precision = 1 / np.square(direction).sum()
        for where, seen, centre, step in zip(self.where, observed, centres, direction, strict=True):
            pixels = np.flatnonzero(where) if step else np.empty(0, int)
            for start in range(0, len(pixels), _CHUNK):
                chunk = pixels[start : start + _CHUNK]
                value, candidates = seen.take(chunk), centre.take(chunk) + step * offsets[:, None]
                gaussian = np.square(candidates - value) / 2
                yield chunk, precision * (self.cost(value, candidates) - gaussian)


def missing(where: np.ndarray) -> Likelihood:
    """A missing pixel has a flat likelihood."""
    return Likelihood(where, lambda _, candidates: 0.0)


def poisson(where: np.ndarray) -> Likelihood:
    def cost(observed: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        counts = np.maximum(np.square(observed, dtype=float) / 4 - 3 / 8, 0)
        rates = Anscombe().values(candidates.astype(float)) + _LEAST_RATE
        return rates - counts - counts * np.log(rates / np.maximum(counts, 1))

    return Likelihood(where, cost, is_smooth=False)


def clipped(where: np.ndarray, limit: float, side: int) -> Likelihood:
    """The noisy value lay beyond the limit: above it if `side` is 1, and below if it is −1."""
    return Likelihood(where, lambda _, candidates: _tail_cost(side * (limit - candidates)))


def expected_overshoot(room: np.ndarray) -> np.ndarray:
    """Return a clipped value's expected excess, if the clipped mean is `room` inside the limit."""
    gap, tail, density = _normal()
    clipped_room = gap * (1 - tail) + density
    inside = gap >= 0  # the clean value is within the limits
    return np.interp(room, clipped_room[inside], (density / tail - gap)[inside])


def _tail_cost(gap: np.ndarray) -> np.ndarray:
    """Return −ln P(noise > gap), to the resolution of a table."""
    table = _tail_table()
    place = (gap.clip(-_TAIL_REACH, _TAIL_REACH) + _TAIL_REACH) * _TAIL_STEPS + 0.5
    return table.take(place.astype(np.intp)) + np.square(np.maximum(gap, 0)) / 2


@cache
def _tail_table() -> np.ndarray:
    """Return what `_tail_cost` adds to the parabola, which changes slowly."""
    gap, tail, _ = _normal()
    return (-np.log(tail) - np.maximum(gap, 0) ** 2 / 2).astype(np.float32)


@cache
def _normal() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gap = np.linspace(-_TAIL_REACH, _TAIL_REACH, 2 * _TAIL_REACH * _TAIL_STEPS + 1)
    tail = np.array([math.erfc(x / math.sqrt(2)) / 2 for x in gap])
    return gap, tail, np.exp(-(gap**2) / 2) / math.sqrt(2 * math.pi)
