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

_BFLOAT16_SHIFT = 16  # a bfloat16 is the upper half of a float32's bits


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

    It keeps its own copy of the model, so later edits to the model's arrays do not change it.

    Attributes
    ----------
    iterations : int
        Iterations run, with those of the solution that the run started from.
    converged : bool
        Whether BP's messages stopped changing, or TRW-S's gap closed or stopped narrowing. SBP's
        messages never stop changing, so for SBP it is false.

    See Also
    --------
    solve : The function that returns it.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, also one from the release that called the edge appearances `shares`."""
        vars(self).update(state)
        if "shares" in (fields := getattr(self._source, "__dict__", {})):
            fields["appearances"] = fields.pop("shares")

    def __repr__(self) -> str:
        shape = (*self._factors.shape, self._factors.labels)
        return f"<Solution {shape}, iterations={self.iterations}, converged={self.converged}>"

    @cached_property
    def marginals(self) -> np.ndarray:
        """Each label's probability, as float32 in the shape of the model's costs.

        For a `FactorGraph` they are ``[N, L]``, padded with zeros to the largest size.
        """
        padded = self._stored_beliefs()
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
        return self._labels.copy()  # so that editing them cannot change `energy`

    def beliefs(self, *, bfloat16: bool = False) -> np.ndarray:
        """Return the unnormalised marginals as the solver stores them, without a copy.

        This is for code that reduces the marginals itself, to a mean or a confidence, and would
        rather not pay for the second volume that `marginals` takes.

        Parameters
        ----------
        bfloat16 : bool
            Return uint16 that holds the upper 16 bits of each float32. In-place sweeps on uint8
            costs store this type, and all other runs store float32. Asking for the type that is
            not stored makes a copy.

        Returns
        -------
        array, shape (..., P)
            Read-only and C-contiguous, with the leading axes of `marginals`. P is the number of
            labels rounded up to a multiple of 16, and the padding holds zeros. Each node has a
            scale of its own: divide by its sum to get probabilities.

        Examples
        --------
        >>> import sbp_vision as sv
        >>> beliefs = sv.solve(sv.GridMRF(np.zeros((2, 3, 4)), sv.Potts(0.5))).beliefs()
        >>> beliefs.shape, float(beliefs[0, 0, 0] / beliefs[0, 0].sum())
        ((2, 3, 16), 0.25)
        """
        beliefs = self._stored_beliefs()
        if bfloat16 and beliefs.dtype == np.float32:
            bits, upper = beliefs.view(np.uint32), np.empty(beliefs.shape, np.uint16)
            beliefs = np.right_shift(bits, _BFLOAT16_SHIFT, out=upper, casting="unsafe")
        elif not bfloat16 and beliefs.dtype == np.uint16:
            beliefs = np.left_shift(beliefs, _BFLOAT16_SHIFT, dtype=np.uint32).view(np.float32)
        beliefs.flags.writeable = False
        return beliefs

    @cached_property
    def energy(self) -> float:
        """The total cost of `labels`, in nats."""
        return self._factors.energy(self._labels)

    @cached_property
    def lower_bound(self) -> float | None:
        """An energy that no labelling is below, from `TRWS` or `GraphCut`; else None."""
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

    @cached_property
    def _labels(self) -> np.ndarray:
        decoded = self._state().decoded() if self._beliefs is None else None
        if decoded is None:
            return self._stored_beliefs().argmax(-1)  # bfloat16's bits sort as its values do
        return decoded.reshape(self._factors.shape).copy()

    def _stored_beliefs(self) -> np.ndarray:
        """Return a new view of the beliefs: float32, or uint16 that holds bfloat16."""
        rows = self._state().beliefs if self._beliefs is None else self._beliefs
        return rows.reshape(*self._factors.shape, -1)

    def _state(self) -> Readout:
        source = self._source
        self._source = state = source() if callable(source) else source
        return state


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
