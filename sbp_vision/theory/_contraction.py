"""Proposition 1: when the BP update is a contraction."""

import numpy as np

from ..mrf import GraphMRF, GridMRF, Potts
from ._columns import MessageSet, NotApplicable, batches, columns, factors_of


def lipschitz_bound(mrf: GridMRF | GraphMRF) -> float:
    """Return Proposition 1's bound on the Lipschitz constant of one parallel BP iteration.

    Below 1, BP has one fixed point and Theorem 2 holds. The work is a singular value
    decomposition for each distinct table, and O(L) for each pair of edges that meet.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
        The model.

    Returns
    -------
    float
        An upper bound on the Lipschitz constant.

    Raises
    ------
    NotApplicable
        If the model forbids a pair of labels.
    """
    return bound_on(MessageSet.of(factors_of(mrf)))


def potts_bound(mrf: GridMRF | GraphMRF) -> float:
    """Return the paper's closed form of Proposition 1 for a Potts model.

    The *Potts condition* for contraction is that this is below 1. It is never smaller than
    `lipschitz_bound`, but shows how γ, the degrees and the peaks of the node potentials matter.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
        The model.

    Returns
    -------
    float
        The left-hand side of the Potts condition.

    Raises
    ------
    NotApplicable
        If the pairwise term is not a plain `Potts`.
    """
    factors = factors_of(mrf)
    if (
        not isinstance(factors.pairwise, Potts)
        or factors.shifts.any()
        or (factors.weights != 1).any()
    ):
        raise NotApplicable(
            "the Potts condition needs a Potts term with no weights or shifts; use lipschitz_bound"
        )
    gamma, costs = factors.pairwise.gamma, factors.costs.astype(float)
    peaks = 1 / np.exp((costs.min(1, keepdims=True) - costs) * factors.cost_unit).sum(1)
    degrees = np.bincount(factors.edges.ravel(), minlength=len(costs))
    with np.errstate(over="ignore"):
        powers = np.exp(factors.pairwise.penalty * np.where(degrees > 1, degrees, 0))  # of 1 / γ
        worst = (np.maximum(degrees - 1, 0) * peaks * powers).max() ** 2
    return float(4 * (1 - gamma) * (1 + (factors.labels - 1) * gamma) * worst)


def bound_on(messages: MessageSet) -> float:
    senders = messages.factors.edges.ravel()
    by_sender, degrees = np.argsort(senders, kind="stable"), np.bincount(senders)
    starts = degrees.cumsum() - degrees
    phi = phi_prime = 0.0  # the maxima of the paper's Φ and Φ′
    for degree in np.unique(degrees[degrees > 1]):
        for nodes in batches(np.flatnonzero(degrees == degree), degree * messages.factors.labels):
            terms = _couplings(messages, by_sender[starts[nodes, None] + np.arange(degree)])
            phi, phi_prime = max(phi, terms.sum(2).max()), max(phi_prime, terms.sum(1).max())
    return 2 * _greatest_mixing_norm(messages) * float(phi) * float(phi_prime)


def _couplings(messages: MessageSet, outgoing: np.ndarray) -> np.ndarray:
    """Return √(φ (φ + χ)) as [nodes, outgoing arc, incoming arc]."""
    nodes, degree = outgoing.shape
    terms = np.zeros((nodes, degree, degree))
    for index in range(degree):
        others = np.arange(degree) != index
        incoming = outgoing[:, others] ^ 1
        share, ratios = messages.sensitivities(outgoing[:, index], incoming)
        # χ is the greatest p(i) Σ p(j) / m(j); as p sums to one, the sum is also below 1 / min m.
        sums = np.minimum(ratios.sum(2), 1 / messages.low[messages.kinds[incoming]].min(2))
        phi, chi = ratios.max(2), share.max(1, keepdims=True) * sums
        terms[:, index, others] = np.sqrt(phi) * np.sqrt(phi + chi)
    return terms


def _greatest_mixing_norm(messages: MessageSet) -> float:
    """Return the greatest ‖Γ − z 1ᵀ‖₂, where z is Γ's stationary distribution."""
    labels, norm = messages.factors.labels, 0.0
    for arcs in batches(messages.firsts, labels**2):
        gamma = columns(messages.factors, arcs)[0]
        stationary = np.linalg.pinv(np.eye(labels) - gamma + 1).sum(2, keepdims=True)
        norm = max(norm, np.linalg.norm(gamma - stationary, 2, axis=(1, 2)).max())
    return float(norm)
