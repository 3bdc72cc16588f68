"""How well two views' rows agree, and fitting a model that makes them."""

from collections.abc import Callable

import numpy as np

_STEPS = 3  # of Gauss–Newton, for each scatter


def fit_rows(
    drops: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    spreads: np.ndarray,
    scatter: float,
) -> np.ndarray:
    """Return the parameters that make `drops`, the rows' differences in pixels, least.

    `spreads` says how far each parameter is expected to be from zero; at 0 it stays as it starts.
    Wrong matches lose their weight as the tolerance narrows from `scatter` to the points' noise.
    """
    parameters, free = start.astype(float), np.flatnonzero(spreads)
    nudges = 1e-4 * np.diag(spreads)[free]
    now = drops(parameters)
    while True:
        # The models are nearly linear, so one set of slopes serves several steps.
        slopes = np.stack([drops(parameters + nudge) - now for nudge in nudges], 1) / 1e-4
        for _ in range(_STEPS):
            weighted = slopes.T / (scatter**2 + now**2) / (1 + (now / (3 * scatter)) ** 2)
            pull = weighted @ now + parameters[free] / spreads[free]
            parameters[free] -= spreads[free] * np.linalg.solve(
                weighted @ slopes + np.eye(len(free)), pull
            )
            now = drops(parameters)
        if scatter <= max(2 * row_error(now), 0.1):
            return parameters
        scatter /= 2


def row_error(drops: np.ndarray) -> float:
    """Return the median size of the rows' differences, counting a lost point as far off."""
    return float(np.median(np.nan_to_num(abs(drops), nan=1e6)))


def misfit(drops: np.ndarray, tolerance: float) -> float:
    """Return their mean size up to a tolerance, which unlike the median sees the corners."""
    return float(np.minimum(abs(drops), tolerance).mean())
