"""The solver that each name stands for."""

from dataclasses import replace

from ...inference import BP, SBP
from .._checks import check_name


class ClosedForm(BP):
    """BP on the guided model's Gaussians themselves. Any other solver gets them as labels."""


ONE_SWEEP = ClosedForm(iterations=1, tolerance=0, schedule="sweep")

#: For each model; the first is its default.
_SOLVERS: dict[str, dict[str, BP | SBP]] = {
    "guided": {
        "bp": ONE_SWEEP,
        "sbp": SBP(iterations=4, samples=16, schedule="sweep", step=(2, 2)),
    },
    "potts": {
        "sbp": SBP(iterations=100, samples=1, schedule="parallel", step=(1, 1)),
        "bp": BP(iterations=3, tolerance=0, schedule="sweep"),
    },
}
MODELS = tuple(_SOLVERS)


def choose_solver(model: str, solver: BP | SBP | str | None, seed: int = 0) -> BP | SBP:
    """Return the solver for a name or for None; `seed` is for one that draws."""
    check_name("model", model, MODELS)
    if isinstance(solver, BP | SBP):
        return solver
    if not isinstance(solver, str | None):
        raise TypeError(f"solver must be 'bp', 'sbp', BP(...), SBP(...) or None, not {solver!r}")
    named = _SOLVERS[model]
    name = next(iter(named)) if solver is None else solver
    check_name("solver", name, named)
    chosen = named[name]
    return replace(chosen, seed=seed) if isinstance(chosen, SBP) else chosen
