"""Warnings for solver options that cannot change the result on a given model."""

import warnings

from ._solvers import BP, SBP, Solver, is_default


def warn_of_idle_options(solver: Solver, labels: int, is_forest: bool) -> None:
    """Warn the caller of `solve` of each option that was given and has no effect."""
    causes = {}
    if isinstance(solver, BP) and is_forest:
        for name in "reweighted", "cluster_entries":
            if getattr(solver, name):
                causes[name] = "the model has no loops, so plain BP is exact"
    if isinstance(solver, SBP) and solver.max_product:
        if solver.samples > labels and not is_default(solver, "samples"):
            causes["samples"] = f"max-product draws each of the {labels} labels at most once"
        if solver.samples >= labels and solver.seed:
            causes["seed"] = f"max-product draws all {labels} labels, so nothing is random"
    for name, cause in causes.items():
        beyond = f" beyond {labels}" if name == "samples" else ""
        message = f"{name}={getattr(solver, name)} has no effect{beyond}: {cause}"
        warnings.warn(message, stacklevel=3)
