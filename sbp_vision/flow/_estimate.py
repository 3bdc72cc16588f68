"""The public functions: find the flow between two frames, or only build its MRF."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.compiling.ahead import expect
from .._runtime.memory import budget, require
from .._runtime.threads import resolve_workers
from .._views.view import View
from ..inference._solvers import Solver
from ..mrf import GridMRF
from ._constants import NODE
from ._frames import FRAME_NAMES, checked_frames, prepare_frames
from ._pipeline import estimate, finest_model
from ._refinement.confidence import predict_confidence
from ._refinement.evidence import is_unobservable
from ._settings import choose_settings, model_bytes, needed_bytes, within_budget

_SURE = 0.8  # a confidence
_GUESS = 0.5  # the most confidence where the frames cannot show the motion
_LEAST_SURE_SHARE = 0.01  # of the pixels that could be sure; with fewer, the frames share nothing
_LEAST_SIDE = 3 * NODE  # pixels; in a smaller frame every patch overhangs the border


class FlowWarning(UserWarning):
    """The frames look blank or are too small, or seem to show nothing in common."""


@dataclass(frozen=True, eq=False)
class FlowResult:
    """What `optical_flow` found, for each pixel of the first frame.

    Attributes
    ----------
    flow : float32 array, shape (H, W, 2)
        In pixels, x and then y as in OpenCV, and finite everywhere. The pixel at p in the first
        frame is at p + flow in the second.
    confidence : float32 array, shape (H, W)
        The probability that the flow is within one pixel of the ground truth. It is exactly 0
        where the first frame has no data, and at most 0.5 where the frames cannot show the motion.
    valid : bool array, shape (H, W)
        False where the flow was filled in from the neighbours instead of matched, as in occlusions.
    """

    flow: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    valid: np.ndarray = field(repr=False)


def optical_flow(
    first: ArrayLike,
    second: ArrayLike,
    *,
    solver: Solver | str | None = None,
    candidates: int | None = None,
    seed: int = 0,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> FlowResult:
    """Find the motion of each pixel from one frame to the next. It needs no search range.

    Parameters
    ----------
    first, second : array, shape (H, W) or (H, W, C)
        Grey or RGB frames of one size, in any real type and units. Alpha is ignored. NaN and
        masked pixels count as no data, and take no part in the match.
    solver : SBP, BP, TRWS, "sbp" or "bp", optional
        By default two sweeps of SBP. ``"bp"`` is one sweep of exact messages.
    candidates : int, optional
        The most motions that a node chooses from at full size, 8 to 512; on the coarser levels,
        twice as many. By default 48 with SBP, and else 32. More are slower, and find more of the
        large motions.
    seed : int
        For the random search, and for SBP unless a solver object brings its own.
    max_memory : int or str, optional
        A budget in bytes, or a size such as ``"2GB"``. It never changes the result.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    FlowResult
        The flow, confidence and validity of each pixel.

    Raises
    ------
    ValueError
        If the frames differ in size or hold no data, or an option has no valid value.
    MemoryError
        If the frames need more than `max_memory`. The message gives the need.

    Warns
    -----
    FlowWarning
        If a frame is blank or under 12 pixels a side, or the two seem to show nothing in common.

    See Also
    --------
    sbp_vision.flow.build_mrf : The model alone, to inspect or change.
    sbp_vision.match_stereo : For rectified pairs, in which everything moves along the rows.
    sbp_vision.plotting.flow_map : Draw the flow in the usual colour wheel.

    Notes
    -----
    From coarse to fine, each square of 4 × 4 pixels takes candidate motions from a PatchMatch
    search and from its neighbours, and an MRF chooses among them [1]_. A forward-backward check,
    edge-aware affine interpolation [2]_ and variational refinement [3]_ follow.

    References
    ----------
    .. [1] M. Menze, C. Heipke and A. Geiger, "Discrete optimization for optical flow", German
       Conference on Pattern Recognition, 2015.
    .. [2] J. Revaud, P. Weinzaepfel, Z. Harchaoui and C. Schmid, "EpicFlow: edge-preserving
       interpolation of correspondences for optical flow", CVPR, 2015.
    .. [3] T. Brox, A. Bruhn, N. Papenberg and J. Weickert, "High accuracy optical flow estimation
       based on a theory for warping", ECCV, 2004.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> image = gravel()
    >>> result = optical_flow(image[100:260, 100:300], image[108:268, 75:275])
    >>> np.median(result.flow, (0, 1)).round()
    array([25., -8.], dtype=float32)
    """
    settings, workers = choose_settings(solver, candidates, seed), resolve_workers(workers)
    frames = checked_frames(first, second)
    shape = frames[0].shape[:2]
    settings = within_budget(settings, shape, workers, budget(max_memory))
    expect("flow", settings.workers if solver is None else 1)
    views = prepare_frames(frames, settings.workers)
    if blank := [name for name, view in zip(FRAME_NAMES, views, strict=True) if _is_blank(view)]:
        _warn(f"{blank[0]} is blank, so no motion can be seen; the flow is 0, with no confidence")
        nothing = np.zeros((*shape, 2), np.float32)
        return FlowResult(nothing, nothing[..., 0].copy(), np.zeros(shape, bool))

    flow, is_matched, features = estimate(views, settings)
    confidence = predict_confidence(features, shape, settings.workers)
    unseen = is_unobservable(views, flow) | (min(shape) < _LEAST_SIDE)
    np.minimum(confidence, _GUESS, out=confidence, where=unseen)
    if (missing := views[0].missing) is not None:
        confidence[missing], unseen[missing] = 0, True
    if min(shape) < _LEAST_SIDE:
        _warn(f"frames under {_LEAST_SIDE} pixels a side are too small; do not rely on this flow")
    elif np.count_nonzero(confidence > _SURE) <= _LEAST_SURE_SHARE * np.count_nonzero(~unseen):
        _warn(
            "almost no pixel was matched with confidence: the frames are blank or striped, or show "
            "nothing in common, as across a cut; do not rely on this flow"
        )
    return FlowResult(flow, confidence, np.ascontiguousarray(is_matched))


def build_mrf(
    first: ArrayLike,
    second: ArrayLike,
    *,
    candidates: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> GridMRF:
    """Build the first frame's MRF at full size, to inspect or change before `solve`.

    Its candidates come from the coarser levels, which are solved on the way.

    Parameters
    ----------
    first, second : array, shape (H, W) or (H, W, C)
        The frames, as for `optical_flow`.
    candidates, seed, workers
        As for `optical_flow`.

    Returns
    -------
    GridMRF
        A node for each square of 4 × 4 pixels. Its ``values[⌈H / 4⌉, ⌈W / 4⌉, candidates, 2]`` are
        motions in whole pixels, x and then y. Where a node has fewer, the rest cost ``inf``.

    Raises
    ------
    ValueError
        If the frames differ in size or hold no data, or an option has no valid value.
    MemoryError
        If the model would not fit into the machine's memory.

    See Also
    --------
    optical_flow : Build, solve and refine in one call.

    Examples
    --------
    >>> from skimage.data import gravel
    >>> build_mrf(gravel()[:80, :120], gravel()[3:83, :120], candidates=32).values.shape
    (20, 30, 32, 2)
    """
    settings, workers = choose_settings(None, candidates, seed), resolve_workers(workers)
    frames = checked_frames(first, second)
    shape = height, width = frames[0].shape[:2]
    model = height * width // NODE**2 * model_bytes(settings)
    require(model + needed_bytes(settings, shape, workers), budget(None), "this flow model")
    settings = within_budget(settings, shape, workers, budget(None))
    return finest_model(prepare_frames(frames, workers), settings)


def _is_blank(view: View) -> bool:
    return bool(view.grey.min() == view.grey.max())


def _warn(message: str) -> None:
    warnings.warn(message, FlowWarning, stacklevel=3)
