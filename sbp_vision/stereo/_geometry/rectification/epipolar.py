"""The epipolar error of two views, and fitting a model that removes it.

In rectified views the epipolar lines are the rows, so a match's residual is its vertical disparity.
"""

from collections.abc import Callable

import numpy as np

_STEPS = 3  # of Gauss–Newton, for each scatter


def fit_epipolar(
    residuals: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    priors: np.ndarray,
    scatter: float,
) -> np.ndarray:
    """Return the parameters that make `residuals` least, by robust Gauss–Newton.

    `priors` is each parameter's standard deviation about zero; at 0 it stays as it starts.
    Wrong matches lose their weight as the tolerance narrows from `scatter` to the points' noise.
    """
    parameters, free = start.astype(float), np.flatnonzero(priors)
    nudges = 1e-4 * np.diag(priors)[free]
    now = residuals(parameters)
    while True:
        # The models are nearly linear, so one set of jacobian serves several steps.
        jacobian = np.stack([residuals(parameters + nudge) - now for nudge in nudges], 1) / 1e-4
        for _ in range(_STEPS):
            weighted = jacobian.T / (scatter**2 + now**2) / (1 + (now / (3 * scatter)) ** 2)
            pull = weighted @ now + parameters[free] / priors[free]
            parameters[free] -= priors[free] * np.linalg.solve(
                weighted @ jacobian + np.eye(len(free)), pull
            )
            now = residuals(parameters)
        if scatter <= max(2 * epipolar_error(now), 0.1):
            return parameters
        scatter /= 2


def epipolar_error(residuals: np.ndarray) -> float:
    """Return the median size of the residuals, counting a lost point as far off."""
    return float(np.median(np.nan_to_num(abs(residuals), nan=1e6)))


def truncated_error(residuals: np.ndarray, tolerance: float) -> float:
    """Return their mean size up to a tolerance, which unlike the median sees the corners."""
    return float(np.minimum(abs(residuals), tolerance).mean())
