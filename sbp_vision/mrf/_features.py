"""A pairwise cost that is the distance between two labels' features."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import first_index, real_array

_LARGEST_FEATURE = 1e12  # keeps a sum of squares far below the cost that stands for +inf


class FeatureDistance:
    """The term ``table[i, j] = ‖first[i] − second[j]‖²``, whose table is never stored.

    A column is computed when a message needs it, so memory grows with L and not with L².

    Parameters
    ----------
    first, second : array, shape (L, F)
        What each label looks like from the edge's first node (left or upper pixel), and from its
        second. For overlapping patches, these are the two halves that must agree. Both are copied.

    Examples
    --------
    >>> FeatureDistance([[0, 0], [3, 4]], [[0, 0], [0, 4]]).table()
    array([[ 0., 16.],
           [25.,  9.]])
    """

    def __init__(self, first: ArrayLike, second: ArrayLike) -> None:
        self._first, self._second = _checked("first", first), _checked("second", second)
        if self._first.shape != self._second.shape:
            raise ValueError(
                "first and second must have the same shape [labels, features], "
                f"not {self._first.shape} and {self._second.shape}"
            )

    def __repr__(self) -> str:
        return "<FeatureDistance of {} labels with {} features>".format(*self._first.shape)

    @property
    def first(self) -> np.ndarray:
        """The ``[L, F]`` features at an edge's first node."""
        return self._first

    @property
    def second(self) -> np.ndarray:
        """The ``[L, F]`` features at an edge's second node."""
        return self._second

    def table(self) -> np.ndarray:
        """Return the same term as a dense table.

        Returns
        -------
        array, shape (L, L)
            The cost of each pair of labels, in nats.
        """
        from scipy.spatial.distance import cdist

        return cdist(self._first, self._second, "sqeuclidean")

    def _between(self, first: Any, second: Any) -> np.ndarray:
        """Return the costs of two arrays of labels, which broadcast."""
        costs = np.zeros(np.broadcast(first, second).shape)
        for here, there in zip(self._first.T, self._second.T, strict=True):
            costs += np.square(here[first].astype(float) - there[second])
        return costs

    def _centre(self) -> np.ndarray:
        return self._first.mean(0, dtype=float)

    def _ceiling(self) -> float:
        """Return a cost that no pair of labels exceeds."""
        radii = (
            np.linalg.norm(each - self._centre(), axis=1) for each in (self.first, self.second)
        )
        return float(sum(radius.max() for radius in radii) ** 2)


def _checked(name: str, values: Any) -> np.ndarray:
    features = real_array(name, values)
    if features.ndim != 2 or features.size == 0:
        raise ValueError(
            f"{name} must have the shape [labels, features] with no empty axis, "
            f"not {features.shape}"
        )
    features = np.array(features, np.result_type(features.dtype, np.float32), order="C")
    if not max(features.max(), -features.min()) <= _LARGEST_FEATURE:
        wrong = ~(abs(features) <= _LARGEST_FEATURE)
        raise ValueError(
            f"{name} holds {features[wrong][0]} at index {first_index(wrong)}; "
            f"a feature is a finite number within ±{_LARGEST_FEATURE:g}"
        )
    features.flags.writeable = False
    return features
