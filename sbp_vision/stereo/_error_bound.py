"""An error bound for results that have only a confidence, and no network to predict one."""

import numpy as np

_COVERAGE_ODDS = 9
_TAIL_SLOPE = 1.5  # how fast the log-odds of an error within a bound grow with its logarithm
_LEAST_BOUND = 0.2  # pixels


def bound_from_confidence(confidence: np.ndarray) -> np.ndarray:
    """Return the bound in pixels for log-logistic errors, given their chance to be within one."""
    confidence = np.asarray(confidence, np.float32)
    with np.errstate(divide="ignore"):
        odds_against = np.maximum(1 - confidence, 0) / confidence
    return np.maximum((_COVERAGE_ODDS * odds_against) ** (1 / _TAIL_SLOPE), _LEAST_BOUND)
