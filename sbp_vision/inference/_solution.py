"""What a solver returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._runtime import lanes
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH
from .._runtime.threads import run_split
from ..mrf._factor_graph import FactorList
from ..mrf._factors import Factors
from ._messages.cost_vectors import grain, sum_of


class Readout(Protocol):
    """The messages of a run, as a solution reads them."""

    @property
    def beliefs(self) -> np.ndarray:
        """Unnormalised marginals, as [nodes, padded labels]."""

    @property
    def lower_bound(self) -> float | None: ...

    def decoded(self) -> np.ndarray | None:
        """Return max-product's labelling, or None for sum-product's messages."""

    def messages(self) -> np.ndarray: ...

    def log_partition(self) -> float | None: ...

    def expanded(self) -> "Readout":
        """Return the form that another run can start from."""

    def detached(self) -> "Readout":
        """Return a copy that further iterations leave alone."""


class Solution:
    """The result of `solve`. Its arrays are computed when they are first read.

    Attributes
    ----------
    iterations : int
        Iterations run, with those of the solution that the run started from.
    converged : bool
        Whether BP's messages stopped changing, or TRW-S's gap closed or stopped narrowing. SBP's
        messages never rest, so for SBP it is false.
    """

    def __init__(
        self,
        factors: Factors | FactorList,
        state: Readout | Callable[[], Readout],
        progress: tuple[int, bool],
        workers: int,
        *,
        beliefs: np.ndarray | None = None,
        draws: list[np.ndarray] | None = None,
    ) -> None:
        self.iterations, self.converged = progress
        self._factors, self._source, self._workers = factors, state, workers
        self._beliefs, self._draws = beliefs, draws

    def __repr__(self) -> str:
        shape = (*self._factors.shape, self._factors.labels)
        return f"<Solution {shape}, iterations={self.iterations}, converged={self.converged}>"

    @cached_property
    def marginals(self) -> np.ndarray:
        """Each label's probability, as float32 in the shape of the model's costs.

        For a `FactorGraph` they are ``[N, L]``, padded with zeros to the largest size.
        """
        padded = beliefs(self)
        marginals = np.empty((*self._factors.shape, self._factors.labels), np.float32)
        rows, out = (
            padded.reshape(-1, padded.shape[-1]),
            marginals.reshape(-1, self._factors.labels),
        )

        def job(start: int, stop: int) -> None:
            _normalise(rows[start:stop], out[start:stop])

        run_split(job, len(rows), self._workers, grain(rows.shape[1]))
        return marginals

    @cached_property
    def labels(self) -> np.ndarray:
        """Each node's likeliest label; after max-product, the labelling of least energy found."""
        decoded = self._state().decoded() if self._beliefs is None else None
        if decoded is None:
            return beliefs(self).argmax(-1)  # bfloat16's bits are ordered as its values are
        return decoded.reshape(self._factors.shape).copy()

    @cached_property
    def energy(self) -> float:
        """The total cost of `labels`, in nats."""
        return self._factors.energy(self.labels)

    @cached_property
    def lower_bound(self) -> float | None:
        """An energy that no labelling is below, from `TRWS`; None from other solvers."""
        bound = self._state().lower_bound if self._beliefs is None else None
        return None if bound is None else min(bound, self.energy)  # which only rounding can pass

    @cached_property
    def log_partition(self) -> float | None:
        """The natural logarithm of Z, the sum of exp(−energy) over all labellings.

        From `BP` it is Bethe's estimate, which is exact on a tree, and from reweighted BP an upper
        bound. From max-product and from SBP it is None.
        """
        return self._state().log_partition()

    @cached_property
    def messages(self) -> np.ndarray:
        """The messages as ``[E, 2, L]``, each with a sum of 1.

        ``[e, 0]`` goes from the first node of ``mrf.edges[e]`` to the second, and ``[e, 1]``
        back. Sweeps on a grid with ``tolerance=0`` keep no messages, and run again to give them.
        A `FactorGraph` has a padded row for each variable of each factor: the factor's message.
        """
        return self._state().messages()

    @cached_property
    def draws(self) -> np.ndarray:
        """The labels that SBP drew in this run, as ``[iterations, E, 2, samples]``.

        They are all that a node has to send: the receiver can rebuild each message from them.
        """
        if self._draws is None:
            raise AttributeError("draws are kept only by SBP(keep_draws=True)")
        return np.stack(self._draws)

    def _state(self) -> Readout:
        source = self._source
        self._source = state = source() if callable(source) else source
        return state


def beliefs(solution: Solution) -> np.ndarray:
    """Return unnormalised marginals with zeros for padding; uint16 holds bfloat16."""
    rows = solution._state().beliefs if solution._beliefs is None else solution._beliefs
    return rows.reshape(*solution._factors.shape, -1)


@kernel
def _normalise(rows: Any, marginals: np.ndarray) -> None:
    size, labels = rows.shape[1], marginals.shape[1]
    for node in range(len(rows)):
        row = lanes.pointer(rows, node * size)
        mass = sum_of(row, size)
        for k in range(0, size, WIDTH):
            shares = lanes.load(row, k) / mass
            if k + WIDTH <= labels:
                lanes.store(marginals, node * labels + k, shares)
            else:
                for index in range(labels - k):
                    marginals[node, k + index] = lanes.lane(shares, index)
