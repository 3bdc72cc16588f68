"""The paper's Γ, and the set S that it confines messages to."""

from dataclasses import dataclass

import numpy as np

from ..mrf import GraphMRF, GridMRF
from ..mrf._factors import Factors

_BATCH_ENTRIES = 2**21


class NotApplicable(ValueError):
    """A theorem's conditions do not hold for this model; the message says which."""


def factors_of(mrf: GridMRF | GraphMRF) -> Factors:
    if not isinstance(mrf, GridMRF | GraphMRF):
        raise TypeError(f"mrf must be a GridMRF or a GraphMRF, not {type(mrf).__name__}")
    factors = mrf._factors()
    if factors.values is not None:
        raise NotApplicable(
            "the paper's bounds are for normalised columns, which SBP does not use with values"
        )
    if not len(factors.edges):
        raise NotApplicable("the model has no edges, so it has no messages to bound")
    return factors


def batches(items: np.ndarray, entries: int) -> list[np.ndarray]:
    """Split items of `entries` each into arrays of bounded size."""
    step = max(1, _BATCH_ENTRIES // entries)
    return [items[start : start + step] for start in range(0, len(items), step)]


def columns(factors: Factors, arcs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Γ as [arcs, receiver's label, sender's], and the logarithms of the column sums."""
    edges, backward = np.divmod(arcs[:, None, None], 2)
    receiver, sender = np.indices((factors.labels, factors.labels))
    first, second = np.where(backward, receiver, sender), np.where(backward, sender, receiver)
    costs = factors.pair_costs(edges, first, second)
    least = costs.min(1, keepdims=True)
    with np.errstate(invalid="ignore"):
        potentials = np.exp(least - costs)
    if (vanishing := ~(potentials > 0).all((1, 2))).any():
        raise NotApplicable(
            f"edge {edges[vanishing].flat[0]} forbids a pair of labels, or all but does, "
            "and the paper's bounds need positive potentials"
        )
    sums = potentials.sum(1, keepdims=True)
    return potentials / sums, (np.log(sums) - least)[:, 0]


@dataclass(frozen=True)
class MessageSet:
    """Bounds on each entry of each message: the rows' extremes in Γ, and the uniform start."""

    factors: Factors
    kinds: np.ndarray  # per arc, the number of its table; it indexes the rest
    firsts: np.ndarray  # per table, the first arc that has it
    low: np.ndarray
    high: np.ndarray
    log_sums: np.ndarray

    @classmethod
    def of(cls, factors: Factors) -> "MessageSet":
        kinds = np.arange(2 * len(factors.edges))
        values = factors.weights, factors.shifts, factors.widths
        is_shared = not isinstance(factors.pairwise, np.ndarray) or factors.pairwise.ndim == 2
        if is_shared and all(np.ptp(array) == 0 for array in values):
            for edges, _ in factors.parts():
                kinds[2 * edges.start : 2 * edges.stop] %= 2
                kinds[2 * edges.start : 2 * edges.stop] += 2 * edges.start
        firsts, kinds = np.unique(kinds, return_inverse=True)
        parts = []
        for arcs in batches(firsts, factors.labels**2):
            gamma, log_sums = columns(factors, arcs)
            parts.append((gamma.min(2), gamma.max(2), log_sums))
        low, high, log_sums = map(np.concatenate, zip(*parts, strict=True))
        uniform = 1 / factors.labels
        low, high = np.minimum(low, uniform), np.maximum(high, uniform)
        return cls(factors, kinds, firsts, low, high, log_sums)

    def prefactor(self) -> float:
        return float(4 * self.high.max(1)[self.kinds].sum() / self.low.min(1)[self.kinds].sum())

    def sensitivities(
        self, arcs: np.ndarray, incoming: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bound each arc's sampling distribution p, given the [arcs, n] messages it depends on.

        Returns the greatest p(j) as [arcs, L], and the greatest p(j) / m(j) as [arcs, n, L]. Each
        is reached with the messages high at j and low elsewhere (but m itself low throughout);
        that they sum to one is not used, so these are upper bounds on the suprema over S.
        """
        costs = self.factors.costs[self.factors.edges.ravel()[arcs]].astype(float)
        costs = (costs - costs.min(1, keepdims=True)) * self.factors.cost_unit
        low, high = (np.log(bound[self.kinds[incoming]]) for bound in (self.low, self.high))
        beta = self.log_sums[self.kinds[arcs]] - costs
        least, most = beta + low.sum(1), beta + high.sum(1)
        rest = _log_sum_of_others(least)
        without = most[:, None] - high
        share = np.exp(most - np.logaddexp(most, rest))
        return share, np.exp(without - np.logaddexp(without + low, rest[:, None]))


def _log_sum_of_others(logs: np.ndarray) -> np.ndarray:
    padded = np.pad(logs, ((0, 0), (1, 1)), constant_values=-np.inf)
    before = np.logaddexp.accumulate(padded, 1)[:, :-2]
    after = np.logaddexp.accumulate(padded[:, ::-1], 1)[:, ::-1][:, 2:]
    return np.logaddexp(before, after)


def prefactor(mrf: GridMRF | GraphMRF) -> float:
    """Return K(ψ), the constant in the bounds of Theorem 2.

    It is four times the sum over directed edges of Γ's greatest entry, divided by the sum of its
    least. For a Potts model that is 4 / γ.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
        The model.

    Returns
    -------
    float
        K(ψ).

    Raises
    ------
    NotApplicable
        If the model forbids a pair of labels.
    """
    return MessageSet.of(factors_of(mrf)).prefactor()
