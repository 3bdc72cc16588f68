"""What ``score`` does: tell images, disparity maps and flows apart, and score them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import fmean, median

import numpy as np

import sbp_vision as sv

from .. import _console
from .._paths import FIGURE_SUFFIXES, check_clashes, check_same_size, listing, make_folder
from .folders import match_folders

_DISPARITY_NAME = re.compile(r"disp(?!lay)", re.IGNORECASE)
_KITTI_FOLDER = re.compile(r"disp(_noc|_occ)?(_[01])?")
_KITTI_TRUTH = re.compile(r"(disp|flow)_(noc|occ)(_[01])?")
_STACK_ADVICE = re.compile(r"[,;] (and )?read_stack reads .*")
_OTHER_SCENE_D1 = 25  # per cent; two of KITTI's streets differ at 29 to 69% of their pixels
_OTHER_UNIT = 1.9  # the least ratio of two full scales, as of int16 to uint16
_SUSPECT_FACTOR = 1.25
_STEADY_SPREAD = 0.25  # of the factor's logarithm, between the quartiles


@dataclass(frozen=True)
class Comparison:
    estimate: Path
    truth: Path
    mask: Path | None
    scale: float | None
    errors: Path | None
    clip: float | None
    peak: float | None

    def scores(self, kind: str | None) -> dict[str, float]:
        """Return the scores for that kind of file, or for both where it cannot be told."""
        if self.errors:
            check_clashes(filter(None, (self.estimate, self.truth, self.mask)), [self.errors])
            sv.io.check_output(self.errors, FIGURE_SUFFIXES)
        if kind == "flow" or (kind is None and any(map(_is_flow, (self.truth, self.estimate)))):
            return self._flow_scores()
        estimated, true = _without_alpha(self.estimate), _without_alpha(self.truth)
        estimate, truth = estimated.pixels, true.pixels
        kind = kind or self._kind(estimate, truth)
        factor = 1 if kind == "image" else _whole_factor(estimate, truth)
        kind = "disparity" if factor > 1 else kind
        maps = self._maps(factor) if kind != "image" else None
        check_same_size(self.estimate, maps[0] if maps else estimate, self.truth, truth)
        mask = _read_mask(self.mask) if self.mask else None
        if self.mask and mask is not None:
            check_same_size(self.truth, truth, self.mask, mask)

        scores = _image_scores(estimated, true, mask, self.peak) if kind != "disparity" else {}
        if maps:
            clip = None if self.clip is None else (0, factor * self.clip)
            scores |= sv.metrics.disparity_scores(*maps, mask, clip=clip)
            warn_of_factor(*maps)
            if self.errors:
                figure = sv.plotting.disparity_errors(*maps, mask, title=self.estimate.name)
                sv.io.write_figure(self.errors, figure)
        return scores

    def _flow_scores(self) -> dict[str, float]:
        if self.scale or self.peak or self.clip is not None:
            raise ValueError("--scale, --clip and --peak are not for flows; leave them out")
        estimate, truth = sv.io.read_flow(self.estimate), sv.io.read_flow(self.truth)
        check_same_size(self.estimate, estimate, self.truth, truth)
        mask = _read_mask(self.mask) if self.mask else None
        if self.mask and mask is not None:
            check_same_size(self.truth, truth, self.mask, mask)
        scores = sv.metrics.flow_scores(estimate, truth, mask)
        if self.errors:
            is_known = np.isfinite(truth[..., :1])
            distances = np.linalg.norm(estimate - np.where(is_known, truth, 0), axis=2)
            none = np.where(is_known[..., 0], 0, np.inf)
            figure = sv.plotting.disparity_errors(distances, none, mask, title=self.estimate.name)
            sv.io.write_figure(self.errors, figure)
        return scores

    def _kind(self, estimate: np.ndarray, truth: np.ndarray) -> str | None:
        if self.peak:
            return "image"
        if self.clip is not None:
            return "disparity"
        if self.scale or self.errors or np.isinf(truth).any() or np.isinf(estimate).any():
            return "disparity"
        colourless = [_is_grey(image) for image in (estimate, truth)]
        if not any(colourless):
            return "image"
        names = self.estimate.name + self.truth.name
        stated = self.truth.stem == "groundtruth" and has_scale(self.truth)
        folders = (path.absolute().parent.name for path in (self.estimate, self.truth))
        if _DISPARITY_NAME.search(names) or stated or any(map(_KITTI_FOLDER.fullmatch, folders)):
            return "disparity"
        if any(map(_is_fits, (self.estimate, self.truth))):  # NaN and mixed types are usual there
            return None if estimate.dtype.kind == truth.dtype.kind == "f" else "image"
        if (estimate.dtype.kind == "f") != (truth.dtype.kind == "f"):
            return "disparity"
        are_maps = all(image.dtype.kind == "f" for image in (estimate, truth)) or all(
            image.dtype == np.uint16 and path.suffix.lower() == ".png"
            for image, path in ((estimate, self.estimate), (truth, self.truth))
        )
        if not (are_maps and all(colourless)):
            return "image"
        return "disparity" if np.isnan(truth).any() or np.isnan(estimate).any() else None

    def _maps(self, factor: int) -> tuple[np.ndarray, np.ndarray]:
        """Read both maps. The scale is for those that state none, or else for the ground truth."""
        estimate_has, truth_has = has_scale(self.estimate), has_scale(self.truth)
        truth_needs = not truth_has or estimate_has
        estimate = sv.io.read_disparity(self.estimate, None if estimate_has else self.scale)
        if factor > 1:  # as Middlebury's evaluation does
            _console.note(
                f"{self.estimate} is enlarged {factor} times, so errors are in the pixels of the "
                "ground truth"
            )
            estimate = factor * estimate.repeat(factor, 0).repeat(factor, 1)
        return estimate, sv.io.read_disparity(self.truth, self.scale if truth_needs else None)


def score_folders(folders: Comparison, kind: str | None) -> dict[str, dict[str, float]]:
    """Return the scores of each pair of files in two folders, by its name."""
    for folder in folders.estimate, folders.truth:
        listing(folder)  # says so if it is missing
    matched = match_folders(folders.estimate, folders.truth, folders.mask)
    if folders.errors:
        if folders.errors.suffix.lower() in FIGURE_SUFFIXES:
            raise ValueError(f"with folders, --errors is a folder too, and not {folders.errors}")
        make_folder(folders.errors)
    scores = {}
    for name, (estimate, truth, mask) in matched.items():
        errors = folders.errors / f"{name}_errors.png" if folders.errors else None
        one = replace(folders, estimate=estimate, truth=truth, mask=mask, errors=errors)
        with _console.warnings_to(partial(_warn_about, name)):
            scores[name] = one.scores(kind)
    is_kitti = all(
        _KITTI_TRUTH.fullmatch(truth.absolute().parent.name) for _, truth, _ in matched.values()
    )
    if is_kitti and median(own.get("d1", 0) for own in scores.values()) > _OTHER_SCENE_D1:
        warnings.warn(
            f"so many pixels are wrong that {folders.estimate} may hold KITTI's test scenes; they "
            "have the names of the training scenes, and only KITTI's server can score them",
            stacklevel=1,
        )
    return scores


def mean_scores(files: dict[str, dict[str, float]]) -> dict[str, float]:
    """Return the mean of each score that all the files have, and the sum of their pixels."""
    first, *others = files.values()
    shared = [name for name in first if all(name in scores for scores in others)]
    if shared == ["pixels"]:
        raise ValueError("some files look like images and others like disparity maps; give --kind")
    columns = {name: [scores[name] for scores in files.values()] for name in shared}
    return {name: sum(own) if name == "pixels" else fmean(own) for name, own in columns.items()}


def _warn_about(name: str, message: str) -> None:
    _console.warn(f"{name}: {message}")


def _whole_factor(estimate: np.ndarray, truth: np.ndarray) -> int:
    """Return how many times as large the ground truth is, or 1 unless that is a whole number."""
    factor = len(truth) // len(estimate)
    return factor if truth.shape[:2] == (factor * len(estimate), factor * estimate.shape[1]) else 1


def _without_alpha(path: Path) -> "sv.io.Stack":
    """Return an image as ``[H, W, C]``."""
    with _no_stacks():
        pixels, metadata = sv.io.read_image(path, return_metadata=True)
    stack = sv.io.Stack(np.atleast_3d(pixels), "YXS", metadata)
    kept = [n for n, band in enumerate(stack.bands) if band not in "Aa"] or [0]
    return sv.io.Stack(stack.pixels[..., kept], "YXS", replace(metadata, bands="L" * len(kept)))


def _read_mask(path: Path) -> np.ndarray:
    """Return the pixels that count. KITTI marks them by a ground truth that knows only those."""
    kitti = _KITTI_TRUTH.fullmatch(path.stem) or _KITTI_TRUTH.fullmatch(path.absolute().parent.name)
    with _no_stacks():
        if not kitti:
            return sv.io.read_mask(path)
        if kitti[1] == "flow":
            return np.isfinite(sv.io.read_flow(path)[..., 0])
        return np.isfinite(sv.io.read_disparity(path, scale=1))


@contextmanager
def _no_stacks() -> Iterator[None]:
    """Put the reader's refusal of a stack in the command's terms."""
    try:
        yield
    except ValueError as error:
        advice = "; score compares single images, so save each plane as a file, and give folders"
        message, is_stack = _STACK_ADVICE.subn(advice, str(error))
        if is_stack:
            raise ValueError(message) from None
        raise


def _is_flow(path: Path) -> bool:
    """Say whether a file can only be a flow: two bands of floats might be an image too."""
    if path.suffix.lower() == ".flo":
        return True
    if path.suffix.lower() != ".png" and "flow" not in path.name.lower():
        return False
    try:
        return bool(np.isfinite(sv.io.read_flow(path)).any())
    except (OSError, ValueError):
        return False


def _is_fits(path: Path) -> bool:
    kind = sv.io.identify(path)
    return kind is not None and kind.name == "FITS"


def _is_grey(image: np.ndarray) -> bool:
    return np.array_equal(image, np.broadcast_to(image[..., :1], image.shape), equal_nan=True)


def has_scale(path: Path) -> bool:
    """Say whether a map's format or its folder states how to read its values as pixels."""
    try:
        sv.io.read_disparity(path)
    except ValueError:
        return False
    return True


def _image_scores(
    estimated: "sv.io.Stack", true: "sv.io.Stack", mask: np.ndarray | None, peak: float | None
) -> dict[str, float]:
    estimate, truth = estimated.pixels, true.pixels
    if estimate.shape != truth.shape:
        if not (_is_grey(estimate) and _is_grey(truth)):
            counts = f"{estimate.shape[2]} and {truth.shape[2]}"
            raise ValueError(
                f"one image is grey and the other is in colour, or their bands differ: {counts}"
            )
        estimate, truth = estimate[..., :1], truth[..., :1]
    white = true.full_scale()
    peak = peak or white
    if (gaps := _gaps(true)).any():
        _console.note(f"{gaps.sum()} pixels of the ground truth hold no data, and do not count")
    if (unanswered := _gaps(estimated) & ~gaps).any():
        warnings.warn(
            f"{unanswered.sum()} pixels of the estimate hold no data where the ground truth has "
            "some; they do not count, which flatters the scores",
            stacklevel=2,
        )
    if (gaps := gaps | unanswered).any():
        mask = ~gaps if mask is None else mask & ~gaps
        estimate, truth = (np.where(gaps[..., None], 0, each) for each in (estimate, truth))
    if estimate.dtype != truth.dtype and _is_rescaled(
        estimate, truth, white / (own := estimated.full_scale())
    ):
        _console.note(f"the estimate is scaled from 0–{own:g} to the ground truth's 0–{white:g}")
        estimate = estimate * np.float32(white / own)
    scores = {"psnr": sv.metrics.psnr(estimate, truth, peak, mask)}
    try:
        scores["ssim"] = sv.metrics.ssim(estimate, truth, peak, mask)
    except ValueError as error:  # too small
        warnings.warn(str(error), stacklevel=2)
    pixels = truth[..., 0].size if mask is None else int(mask.sum())
    return {**scores, "peak": peak, "pixels": pixels}


def _is_rescaled(estimate: np.ndarray, truth: np.ndarray, ratio: float) -> bool:
    """Say whether both the types and the values show two images to be in different units."""
    if 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
        return False
    own, wanted = (np.abs(image, dtype=float).mean() for image in (estimate, truth))
    with np.errstate(all="ignore"):
        return bool(abs(np.log(ratio * own / wanted)) < abs(np.log(own / wanted)))


def _gaps(image: "sv.io.Stack") -> np.ndarray:
    missing = image.metadata.missing(image.pixels)
    gaps = np.isnan(image.pixels) | (False if missing is None else missing)
    return np.asarray(gaps.any(axis=2))


def warn_of_factor(estimate: np.ndarray, truth: np.ndarray) -> None:
    """Warn if two disparity maps differ by a near-constant factor."""
    with np.errstate(all="ignore"):
        logarithms = np.log(estimate / truth)
    logarithms = logarithms[np.isfinite(logarithms)]
    if not logarithms.size:
        return
    lower, middle, upper = np.percentile(logarithms, (25, 50, 75))
    if abs(middle) > np.log(_SUSPECT_FACTOR) and upper - lower < _STEADY_SPREAD:
        larger, smaller = ("estimate", "ground truth")[:: 1 if middle > 0 else -1]
        warnings.warn(
            f"the {larger} is {np.exp(abs(middle)):.3g} times the {smaller} nearly everywhere; "
            "a constant factor suggests a wrong scale (--scale)",
            stacklevel=2,
        )
