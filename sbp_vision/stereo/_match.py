"""The public functions: match a pair, or only build its MRF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.compiling.ahead import expect
from .._runtime.memory import budget, require
from .._runtime.threads import resolve_workers
from ..inference._solvers import Solver
from ..mrf import GridMRF
from ..mrf._checks import check_number
from ._bands import Plan, Workload, in_bands, plan_bands
from ._config import shipped_config
from ._constants import QUALITIES
from ._disparity_range import DisparityRange, checked_ends
from ._ensemble import match_ensemble
from ._error_bound import bound_from_confidence
from ._frames import LARGE_FRAME, match_frame, without_slants, workload
from ._matching.census import LARGEST_BLOCK
from ._matching.model import (
    census_mrf,
    cost_volume,
    describe_views,
    predict_potentials,
    whole_range,
)
from ._matching.probes import match_probes
from ._matching.solvers import MODELS, ONE_SWEEP, check_name, choose_solver, warn_of_ignored_options
from ._matching.sun import match_sun, sun_mrf
from ._no_data import mark_no_data
from ._pair_analysis.alignment import align, fit_alignment
from ._pair_analysis.corners import match_corners
from ._pair_analysis.diagnostics import warn_of_bad_pair
from ._pair_analysis.preprocessing import checked_pair, prepare_views
from ._range_estimation import estimate_range
from ._views import Views


@dataclass(frozen=True, eq=False)
class StereoResult:
    """What `match_stereo` found, for each pixel of the left view.

    Attributes
    ----------
    disparity : float32 array, shape (H, W)
        In pixels, and finite everywhere. The pixel at x matches x − disparity in the right view.
    confidence : float32 array, shape (H, W)
        The probability that the disparity is within one pixel of the ground truth. It is
        exactly 0 where the pixel, or its match in the right view, has no data.
    valid : bool array, shape (H, W)
        False where the disparity was filled in from the neighbours instead of matched.
    min_disparity, max_disparity : int
        The range that was searched, with both ends included.
    error : float32 array, shape (H, W)
        In pixels: the true disparity is within it nine times in ten, so ``error / disparity`` is
        the depth's relative error. It is infinite where there is no data. If a result is built
        without it, it is derived from `confidence`.
    """

    disparity: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    valid: np.ndarray = field(repr=False)
    min_disparity: int
    max_disparity: int
    error: np.ndarray = field(default=cast(np.ndarray, None), repr=False)

    def __post_init__(self) -> None:
        if self.error is None:
            object.__setattr__(self, "error", bound_from_confidence(self.confidence))

    def __setstate__(self, state: dict[str, object]) -> None:
        """Load a pickle, also one from a release whose results had no `error`."""
        vars(self).update(state)
        self.__post_init__()


def match_stereo(
    left: ArrayLike,
    right: ArrayLike,
    *,
    min_disparity: int | None = None,
    max_disparity: int | None = None,
    model: str = "census",
    quality: str = "accurate",
    solver: Solver | str | None = None,
    seed: int = 0,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> StereoResult:
    """Find the disparity of each pixel in the left view of a rectified pair.

    Parameters
    ----------
    left, right : array, shape (H, W) or (H, W, C)
        Grey or RGB views of any real type and units. Alpha is ignored. NaN, masked pixels and
        black rectification borders count as no data, and take no part in the match.
    min_disparity, max_disparity : int, optional
        The range to search, in pixels, of any size and sign; both ends are included. It is found
        if left out. With only a maximum, the minimum is 0.
    model : {"census", "sun"}
        ``"sun"`` is the model of the SBP paper. It gives whole disparities with no refinement,
        and its confidence is the marginals' own, which is not calibrated.
    quality : {"accurate", "fast", "best"}
        ``"fast"`` takes about a third of the default's time. ``"best"`` adds a learned matching
        cost, more plane fitting and a multi-scale ensemble, and takes about seven times as long.
    solver : BP, SBP, TRWS, "bp" or "sbp", optional
        By default exact sweeps of BP.
    seed : int
        For ``solver="sbp"``.
    max_memory : int or str, optional
        A budget in bytes, or a size such as ``"2GB"``. Large pairs are matched in bands of rows.
        Near the least budget that suffices, roads and floors get no slanted labels.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    StereoResult
        Each pixel's disparity, confidence, error bound and validity, and the range searched.

    Raises
    ------
    ValueError
        If the views differ in size or hold no data, or an option has no valid value.
    MemoryError
        If even the smallest band of rows exceeds `max_memory`. The message gives the need.

    Warns
    -----
    StereoWarning
        If the views look swapped, blank or not rectified, the range looks too short, or an option
        has no effect.

    See Also
    --------
    sbp_vision.stereo.rectify : Align the epipolar lines of two cameras' images with their rows.
    sbp_vision.stereo.depth : Convert disparity to depth.
    sbp_vision.stereo.build_mrf : The model alone, to inspect or change.

    Notes
    -----
    The default model runs BP on a census cost volume, with cost weights and edge weights from a
    small trained neural network. Dominant slanted planes, such as a road, add labels of their
    own. A left-right consistency check, learned weighted medians, plane fitting and sub-pixel
    refinement follow.

    References
    ----------
    .. [1] J. Sun, N.-N. Zheng and H.-Y. Shum, "Stereo matching using belief propagation", IEEE
       Transactions on Pattern Analysis and Machine Intelligence, 2003.
    .. [2] N. Noorshams and M. J. Wainwright, "Stochastic belief propagation: a low-complexity
       alternative to the sum-product algorithm", IEEE Transactions on Information Theory, 2013.

    Examples
    --------
    >>> from skimage.data import stereo_motorcycle
    >>> left, right, truth = stereo_motorcycle()
    >>> result = match_stereo(left, right)
    >>> sure = (result.confidence > 0.9) & np.isfinite(truth)
    >>> bool(np.mean(abs(result.disparity - truth)[sure] <= 1) > 0.9)
    True
    """
    given, solver = solver, choose_solver(model, solver, quality, seed)
    warn_of_ignored_options(model, given, quality, seed)
    workers = resolve_workers(workers)
    pair, is_census = checked_pair(left, right), model == "census"
    shape = _, width = pair[0].shape[:2]
    low, high = checked_ends(min_disparity, max_disparity, width)
    expect("stereo", workers if is_census else 1)
    plan_for = partial(
        plan_bands, allowed=budget(max_memory), is_default=max_memory is None, workers=workers
    )
    leanest = without_slants(QUALITIES[quality]) if is_census else None
    known = (
        DisparityRange(0, 0)
        if low is None or high is None
        else DisparityRange(low, high).within(width)
    )
    plan_for(workload(shape, known, leanest, solver))  # refuses before any work

    views, search, epipolar_error = _views_and_range(
        pair, (low, high), is_census, workers, plan_for
    )
    if is_census:
        config = shipped_config(quality, solver, workers, epipolar_error)
        uses_ensemble = config.quality.ensemble and math.prod(shape) <= LARGE_FRAME
        maps = (match_ensemble if uses_ensemble else match_frame)(views, search, config, plan_for)
    else:
        plan = plan_for(workload(shape, search, None, solver))
        maps = in_bands(
            lambda rows: match_sun(views.rows(rows), search, solver, plan.workers), shape, plan
        )
    mark_no_data(maps, views)
    return StereoResult(maps.disparity, maps.confidence, maps.valid, *search, maps.error)


def build_mrf(
    left: ArrayLike,
    right: ArrayLike,
    *,
    max_disparity: int,
    min_disparity: int = 0,
    model: str = "census",
    block: int = 1,
    workers: int | None = None,
) -> GridMRF:
    """Build the left view's MRF, to inspect or change before `solve`.

    Parameters
    ----------
    left, right : array, shape (H, W) or (H, W, C)
        The rectified views, as for `match_stereo`.
    max_disparity, min_disparity : int
        The range, in pixels. Label ``k`` stands for the disparity ``min_disparity + k``.
    model : {"census", "sun"}
        The default matcher's model, or that of the SBP paper.
    block : int
        Each node of the census model stands for a square of this many pixels a side.
        `match_stereo` uses 2, or 4 for ``quality="fast"``.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    GridMRF
        Its costs are the cost volume, of the shape (⌈H / block⌉, ⌈W / block⌉, labels). It has
        none of the slanted labels that `match_stereo` adds for roads and floors.

    Raises
    ------
    ValueError
        If the views differ in size or hold no data, or an option has no valid value.
    MemoryError
        If the cost volume would not fit into the machine's memory.

    See Also
    --------
    match_stereo : Build, solve and refine in one call.

    Examples
    --------
    >>> from skimage.data import stereo_motorcycle
    >>> left, right, _ = stereo_motorcycle()
    >>> build_mrf(left[:40], right[:40], max_disparity=63, block=2).costs.shape
    (20, 371, 64)
    """
    check_name("model", model, MODELS)
    check_number("block", block, whole=True, at_least=1, at_most=LARGEST_BLOCK)
    if model == "sun" and block != 1:
        raise ValueError(
            f"the sun model has a node for each pixel, so block must be 1, not {block}"
        )
    pair, workers = checked_pair(left, right), resolve_workers(workers)
    height, width = pair[0].shape[:2]
    low, high = checked_ends(min_disparity, max_disparity, width)
    if low is None or high is None:
        raise TypeError("build_mrf needs a max_disparity; only match_stereo finds the range")
    search = DisparityRange(low, high)
    node_bytes = search.labels * (4 if model == "sun" else 1)
    require(height * width * ((node_bytes + 70) / block**2 + 50), budget(None), "this stereo model")
    views = prepare_views(pair, model == "census", workers)
    if model == "sun":
        return sun_mrf(views, search, workers)
    config = shipped_config("accurate" if block <= 2 else "fast", ONE_SWEEP, workers)
    described = describe_views(views, int(block), config)
    windows = whole_range(described[0], search)
    probes = match_probes(described[0], described[1], windows, True)
    terms = predict_potentials(described, 0, probes.along_rows, config).terms
    costs = cost_volume(described, 0, windows, terms, workers)
    return census_mrf(costs, windows.origins, terms, config)


def _views_and_range(
    pair: tuple[np.ndarray, np.ndarray],
    ends: tuple[int | None, int | None],
    is_census: bool,
    workers: int,
    plan_for: Callable[[Workload], Plan],
) -> tuple[Views, DisparityRange, float]:
    """Prepare the views, warn of bad input, and find the range and the epipolar error."""
    views = prepare_views(pair, True, workers)
    matches, width = match_corners(views, workers), views.shape[1]
    alignment = fit_alignment(matches, views.shape)
    warn_of_bad_pair(matches, alignment, ends, views.shape)
    views = Views(views.left, align(views.right, alignment, workers))
    low, high = ends
    if low is None or high is None:
        low, high = estimate_range(views, low, matches.disparity[alignment.inliers], plan_for)
    if not is_census:  # the paper's model takes the views as they are
        del views
        views = prepare_views(pair, False, workers)
    return views, DisparityRange(low, high).within(width), alignment.offset
