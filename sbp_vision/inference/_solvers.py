"""The settings of the solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mrf._checks import check_number

_SCHEDULES = ("parallel", "sweep")
_MOST_SAMPLES = 65536


@dataclass(frozen=True)
class BP:
    """Belief propagation with exact message updates.

    An update costs O(L) for a term such as `Potts`, and O(L²) for a table.

    Parameters
    ----------
    iterations : int
        The most iterations to run. Each one updates every message once.
    tolerance : float
        Stop once no entry of a message changes by more than this share of itself, and warn with
        `ConvergenceWarning` if that never happens. Zero runs every iteration, and never warns.
    schedule : {"sweep", "parallel"}
        ``"parallel"`` computes every message from the previous iteration's. ``"sweep"`` updates
        them in order, so that one iteration is exact on a chain or a tree.
    damping : float
        The old message's share, in [0, 1), in a geometric mean with the new one. About 0.5 helps
        a run that oscillates.
    max_product : bool
        Seek the labelling of least energy. The marginals are then max-marginals. `TRWS` usually
        finds a lower energy.
    reweighted : bool
        Tree-reweighted sum-product (Wainwright, Jaakkola and Willsky 2005). It has one fixed point,
        its marginals are less overconfident, and `Solution.log_partition` is an upper bound.
    cluster_entries : int
        For a `FactorGraph`: join factors into tables of up to this many entries, inside which loops
        are summed exactly. Large enough, they give exact results. Zero joins none.

    See Also
    --------
    SBP : Stochastic updates, for large dense tables.
    TRWS : The labelling of least energy, with a lower bound.

    References
    ----------
    F. R. Kschischang, B. J. Frey and H.-A. Loeliger, "Factor graphs and the sum-product
    algorithm", IEEE Trans. Information Theory 47(2), 2001.
    """

    iterations: int = 100
    tolerance: float = 1e-4
    schedule: str = "sweep"
    damping: float = 0.0
    max_product: bool = False
    reweighted: bool = False
    cluster_entries: int = 0

    def __post_init__(self) -> None:
        _check_shared(self.iterations, self.schedule)
        check_number("tolerance", self.tolerance, at_least=0)
        check_number("damping", self.damping, at_least=0, below=1)
        _check_flag("max_product", self.max_product)
        _check_flag("reweighted", self.reweighted)
        check_number("cluster_entries", self.cluster_entries, whole=True, at_least=0)
        if self.max_product and self.reweighted:
            raise ValueError("BP reweights sum-product only; for max-product use TRWS()")


@dataclass(frozen=True)
class TRWS:
    """Sequential tree-reweighted max-product, for the labelling of least energy.

    The solution holds the best labels seen, and a `Solution.lower_bound` that never falls.

    Parameters
    ----------
    iterations : int
        The most iterations to run. Each one goes through the nodes and back.
    tolerance : float
        Stop once the energy is within this share of the bound, or ten iterations have narrowed
        the gap by less than that. Zero runs every iteration.

    References
    ----------
    V. Kolmogorov, "Convergent tree-reweighted message passing for energy minimization",
    IEEE Trans. Pattern Analysis and Machine Intelligence 28(10), 2006.
    """

    iterations: int = 100
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        check_number("iterations", self.iterations, whole=True, at_least=1)
        check_number("tolerance", self.tolerance, at_least=0)


# SBP's defaults depend on `max_product`. These types mark a value as a default, and they survive
# `dataclasses.replace` and pickling, so that changing `max_product` changes the defaults with it.
class _DefaultIterations(int): ...


class _DefaultSamples(int): ...


class _DefaultSchedule(str): ...


class _DefaultStep(tuple[float, float]): ...


#: For each setting, its default for sum-product and for max-product.
_SBP_DEFAULTS: dict[str, tuple[Any, Any]] = {
    "iterations": (_DefaultIterations(100), _DefaultIterations(16)),
    "samples": (_DefaultSamples(1), _DefaultSamples(16)),
    "schedule": (_DefaultSchedule("parallel"), _DefaultSchedule("sweep")),
    "step": (_DefaultStep((2, 1)), _DefaultStep((16, 1))),
}


def is_default(solver: "SBP", setting: str) -> bool:
    """Say whether the caller left out one of the settings in `_SBP_DEFAULTS`."""
    return type(getattr(solver, setting)) is type(_SBP_DEFAULTS[setting][0])


@dataclass(frozen=True)
class SBP:
    """Stochastic belief propagation, which updates a message in O(L) whatever the table.

    The sender draws a label, and the message moves a step toward that label's column of the
    table. The defaults are the paper's algorithm; ``samples=8, schedule="sweep"`` needs far
    fewer iterations.

    Parameters
    ----------
    iterations : int
        Iterations to run. Each one updates every message once.
    samples : int
        Stratified draws per update.
    schedule : {"parallel", "sweep"}
        As for `BP`.
    step : (a, b)
        The step λ is ``min(1, a / (t + b))`` in iteration t = 0, 1, ...
    seed : int
        The same seed gives the same bits, for any number of workers.
    keep_draws : bool
        Record the drawn labels in `Solution.draws`.
    max_product : bool
        Seek the labelling of least energy, with messages that are minima over `samples` columns.
        The defaults are then ``iterations=16, samples=16, schedule="sweep", step=(16, 1)``. The
        solution holds the best labels seen, with no guarantee on how good they are. A setting that
        was left out stays a default under `dataclasses.replace`.

    See Also
    --------
    BP : Exact updates, which are faster unless the table is large and dense.
    sbp_vision.theory.guarantee : The paper's bounds on SBP's error.

    References
    ----------
    N. Noorshams and M. J. Wainwright, "Stochastic belief propagation: a low-complexity
    alternative to the sum-product algorithm", IEEE Trans. Information Theory 59(4), 2013.
    """

    iterations: int = _SBP_DEFAULTS["iterations"][0]
    samples: int = _SBP_DEFAULTS["samples"][0]
    schedule: str = _SBP_DEFAULTS["schedule"][0]
    step: tuple[float, float] = _SBP_DEFAULTS["step"][0]
    seed: int = 0
    keep_draws: bool = False
    max_product: bool = False

    def __post_init__(self) -> None:
        _check_flag("max_product", self.max_product)
        for name, defaults in _SBP_DEFAULTS.items():
            if is_default(self, name):
                object.__setattr__(self, name, defaults[bool(self.max_product)])
        _check_shared(self.iterations, self.schedule)
        check_number("samples", self.samples, whole=True, at_least=1, at_most=_MOST_SAMPLES)
        if not isinstance(self.step, tuple | list) or len(self.step) != 2:
            raise TypeError(f"step must be a pair (a, b), for a / (t + b), not {self.step!r}")
        check_number("the step's a", self.step[0], above=0)
        check_number("the step's b", self.step[1], above=0)
        if not is_default(self, "step"):
            object.__setattr__(self, "step", tuple(self.step))
        check_number("seed", self.seed, whole=True, at_least=0)
        _check_flag("keep_draws", self.keep_draws)
        if self.keep_draws and self.max_product:
            raise ValueError(
                "draws alone do not give max-product's messages; drop keep_draws or max_product"
            )


Solver = BP | SBP | TRWS


def _check_shared(iterations: int, schedule: str) -> None:
    check_number("iterations", iterations, whole=True, at_least=1)
    if schedule not in _SCHEDULES:
        raise ValueError(f"schedule must be 'parallel' or 'sweep', not {schedule!r}")


def _check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
