"""What one run of optical flow works with: its solver, its effort, and its threads."""

from dataclasses import replace
from typing import NamedTuple

from .._runtime import lanes
from .._runtime.memory import require
from ..inference._solve import bytes_per_pixel
from ..inference._solvers import BP, SBP, Solver
from ..mrf._checks import check_number
from ._constants import COARSE_FACTOR, CONSTANTS, NODE, FlowConstants
from ._matching.model import BAND_OVERLAP, band_rows

_STEP = 2, 2  # SBP's second sweep then keeps a third of the first one's messages
_LEAST_CANDIDATES, _MOST_CANDIDATES = 8, 512
_PIXEL_BYTES = 80  # the views, their descriptors, and the flow while it is refined
_SCRATCH_BYTES = 8 * 10**6  # for each thread's tile of the refinement


class FlowSettings(NamedTuple):
    solver: Solver
    constants: FlowConstants
    seed: int
    workers: int = 1
    frame_workers: int = 1  # 2 to match both frames at once


def choose_settings(
    solver: Solver | str | None,
    candidates: int | None,
    seed: int,
    constants: FlowConstants = CONSTANTS,
) -> FlowSettings:
    """Return the settings for one thread."""
    check_number("seed", seed, whole=True, at_least=0)
    if not isinstance(solver, Solver | str | None):
        raise TypeError(
            f"solver must be 'sbp', 'bp', SBP(...), BP(...) or TRWS(...), not {solver!r}"
        )
    if solver is None or solver == "sbp":
        solver = SBP(constants.exact_sweeps, constants.samples, "sweep", _STEP, seed)
    elif solver == "bp":
        solver = BP(constants.sweeps, tolerance=0)
    elif isinstance(solver, str):
        raise ValueError(f"solver must be 'sbp' or 'bp', or a solver object, not {solver!r}")
    if candidates is None:
        candidates = constants.labels if isinstance(solver, SBP) else constants.exact_labels
    check_number(
        "candidates", candidates, whole=True, at_least=_LEAST_CANDIDATES, at_most=_MOST_CANDIDATES
    )
    return FlowSettings(solver, replace(constants, labels=int(candidates)), int(seed))


def for_coarse_levels(settings: FlowSettings) -> FlowSettings:
    labels = COARSE_FACTOR * settings.constants.labels
    return settings._replace(constants=replace(settings.constants, labels=labels))


def within_budget(
    settings: FlowSettings, shape: tuple[int, ...], workers: int, allowed: int
) -> FlowSettings:
    """Give the run as many of the `workers` as the budget allows, or refuse it."""
    while workers > 1 and needed_bytes(settings, shape, workers) > allowed:
        workers -= 1
    job = f"the flow between two frames of {shape[1]} × {shape[0]} pixels"
    require(needed_bytes(settings, shape, workers), allowed, job)
    return settings._replace(workers=workers, frame_workers=min(workers, 2))


def needed_bytes(settings: FlowSettings, shape: tuple[int, ...], workers: int) -> int:
    """Return the most that a run takes beside its inputs."""
    rows, columns = (-(-side // NODE) for side in shape[:2])
    halved = _band_bytes(for_coarse_levels(settings), -(-rows // 2), -(-columns // 2))
    band, pixels = max(_band_bytes(settings, rows, columns), halved), NODE**2 * rows * columns
    return _PIXEL_BYTES * pixels + min(workers, 2) * band + workers * _SCRATCH_BYTES


def _band_bytes(settings: FlowSettings, rows: int, columns: int) -> int:
    """Return what the model of one band of a level takes, with its solver."""
    solver = settings.solver
    if isinstance(solver, BP):  # with values, no sweep works in place
        solver = replace(solver, tolerance=1)
    node = model_bytes(settings) + bytes_per_pixel(settings.constants.labels, solver)
    return min(band_rows(rows, columns) + 2 * BAND_OVERLAP, rows) * columns * node


def model_bytes(settings: FlowSettings) -> int:
    """Return the size of a node's costs and motions."""
    return 3 * 4 * lanes.padded(settings.constants.labels)
