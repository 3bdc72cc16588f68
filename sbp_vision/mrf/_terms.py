"""Pairwise costs that depend only on the difference between two labels."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_number


class Term(ABC):
    """A cost that is zero for equal labels and never falls as they move apart."""

    @abstractmethod
    def _cost(self, distance: np.ndarray) -> np.ndarray: ...

    def cost(self, difference: ArrayLike) -> np.ndarray:
        """Return the cost of two labels.

        Parameters
        ----------
        difference : array
            One label less the other. It need not be whole.

        Returns
        -------
        array
            The costs in nats, in the same shape.
        """
        return self._cost(abs(np.asarray(difference, float)))

    def table(self, labels: int) -> np.ndarray:
        """Return the same term as a dense table.

        Parameters
        ----------
        labels : int
            The number of labels, L.

        Returns
        -------
        array, shape (L, L)
            The cost of each pair of labels, in nats.
        """
        return self.cost(np.subtract.outer(np.arange(labels), np.arange(labels)))


@dataclass(frozen=True, eq=False)
class Potts(Term):
    """The paper's term: cost 0 for equal labels, and one penalty for any others.

    Give either `gamma` or `penalty`; the term has both as attributes.

    Parameters
    ----------
    gamma : float
        The paper's γ, in (0, 1]: the potential of unlike labels. Smaller values smooth more.
    penalty : float
        The cost of unlike labels in nats, −ln γ. Larger values smooth more.

    Examples
    --------
    >>> Potts(penalty=50).table(2)
    array([[ 0., 50.],
           [50.,  0.]])
    """

    gamma: float
    _penalty = None  # as given, since γ rounds it and underflows beyond 745 nats

    def __init__(self, gamma: float | None = None, *, penalty: float | None = None) -> None:
        if (gamma is None) == (penalty is None):
            raise TypeError("Potts takes either gamma, in (0, 1], or penalty, in nats")
        if penalty is None:
            check_number("gamma", gamma, above=0, at_most=1)
        else:
            check_number("penalty", penalty, at_least=0)
            object.__setattr__(self, "_penalty", float(penalty))
            gamma = math.exp(-penalty)
        object.__setattr__(self, "gamma", gamma)

    @property
    def penalty(self) -> float:
        """The cost of unlike labels, in nats."""
        return -math.log(self.gamma) if self._penalty is None else self._penalty

    def __repr__(self) -> str:
        name = "gamma" if self._penalty is None else "penalty"
        return f"Potts({name}={getattr(self, name)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Potts) and self.penalty == other.penalty

    def __hash__(self) -> int:
        return hash(self.penalty)

    def _cost(self, distance: np.ndarray) -> np.ndarray:
        return np.where(distance == 0, 0.0, self.penalty)


@dataclass(frozen=True)
class TwoStepPotts(Term):
    """Cost 0 for equal labels, `near` for labels one apart, and `far` for any others.

    Parameters
    ----------
    near, far : float
        Costs in nats, with ``0 <= near <= far``.
    """

    near: float
    far: float

    def __post_init__(self) -> None:
        check_number("near", self.near, at_least=0)
        check_number("far", self.far, at_least=self.near)

    def _cost(self, distance: np.ndarray) -> np.ndarray:
        return np.select([distance == 0, distance <= 1], [0.0, self.near], self.far)


@dataclass(frozen=True)
class RobustLinear(Term):
    """The potential ``(1 − floor) exp(−|i − j| / scale) + floor`` of Sun, Zheng and Shum (2003).

    Parameters
    ----------
    scale : float
        Their σ_p, in labels.
    floor : float
        Their e_p, in (0, 1): the potential of labels far apart.
    """

    scale: float
    floor: float

    def __post_init__(self) -> None:
        check_number("scale", self.scale, above=0)
        check_number("floor", self.floor, above=0, below=1)

    def _cost(self, distance: np.ndarray) -> np.ndarray:
        return -np.log((1 - self.floor) * np.exp(-distance / self.scale) + self.floor)


@dataclass(frozen=True)
class TruncatedLinear(Term):
    """The cost ``min(slope |i − j|, cap)``.

    Parameters
    ----------
    slope : float
        Nats per label.
    cap : float
        The greatest cost, in nats; ``inf`` for none.
    """

    slope: float
    cap: float

    def __post_init__(self) -> None:
        check_number("slope", self.slope, at_least=0)
        check_number("cap", self.cap, at_least=0, at_most=math.inf)

    def _cost(self, distance: np.ndarray) -> np.ndarray:
        return np.minimum(self.slope * distance, self.cap)


@dataclass(frozen=True)
class TruncatedQuadratic(Term):
    """The cost ``min(curvature (i − j)², cap)``.

    Parameters
    ----------
    curvature : float
        Nats per squared label.
    cap : float
        The greatest cost, in nats; ``inf`` for none.
    """

    curvature: float
    cap: float

    def __post_init__(self) -> None:
        check_number("curvature", self.curvature, at_least=0)
        check_number("cap", self.cap, at_least=0, at_most=math.inf)

    def _cost(self, distance: np.ndarray) -> np.ndarray:
        return np.minimum(self.curvature * distance**2, self.cap)
