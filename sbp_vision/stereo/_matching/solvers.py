"""The solver that each name stands for."""

import warnings
from collections.abc import Collection
from dataclasses import replace

from ...inference import BP, SBP
from ...inference._solvers import Solver
from .._constants import QUALITIES
from .._warnings import StereoWarning

#: A second iteration counts the evidence twice around the grid's loops, and matches worse.
ONE_SWEEP = BP(iterations=1, tolerance=0, schedule="sweep")

_SOLVERS: dict[str, dict[str, Solver]] = {
    "census": {
        "bp": ONE_SWEEP,
        "sbp": SBP(iterations=2, samples=16, schedule="sweep", step=(2, 2)),
    },
    "sun": {
        "bp": BP(iterations=5, tolerance=0, schedule="sweep"),
        "sbp": SBP(iterations=5, samples=16, schedule="sweep", step=(2, 2)),
    },
}
MODELS = tuple(_SOLVERS)


def choose_solver(
    model: str, solver: Solver | str | None, quality: str = "accurate", seed: int = 0
) -> Solver:
    """Return the solver for a name or for None; `seed` is for one that draws."""
    check_name("model", model, MODELS)
    check_name("quality", quality, QUALITIES)
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str | None):
        raise TypeError(
            f"solver must be 'bp', 'sbp', BP(...), SBP(...), TRWS(...) or None, not {solver!r}"
        )
    name = "bp" if solver is None else solver
    check_name("solver", name, _SOLVERS[model])
    chosen = _SOLVERS[model][name]
    if model == "sun" and quality == "fast":
        chosen = replace(chosen, iterations=2)
    return replace(chosen, seed=seed) if isinstance(chosen, SBP) else chosen


def warn_of_ignored_options(
    model: str, solver: Solver | str | None, quality: str, seed: int
) -> None:
    messages = []
    if seed and solver != "sbp":
        messages.append("seed has no effect unless solver is 'sbp'; an SBP(...) has its own seed")
    if model == "sun" and quality == "best":
        messages.append("quality 'best' has no effect on the sun model; use the census model")
    if model == "sun" and quality == "fast" and isinstance(solver, Solver):
        messages.append("quality 'fast' has no effect on the sun model with a solver object")
    for message in messages:
        warnings.warn(message, StereoWarning, stacklevel=3)


def check_name(argument: str, value: object, names: Collection[str]) -> None:
    if not isinstance(value, str) or value not in names:
        raise ValueError(f"{argument} must be {' or '.join(map(repr, names))}, not {value!r}")
