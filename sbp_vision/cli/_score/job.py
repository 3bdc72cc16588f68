"""What ``score`` does: tell images from disparity maps, bring them to one scale, and score."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbp_vision as sv

from ..._runtime.units import full_scale
from ...io._disparity import folder_info, read_stored
from ...io._images.channels import is_grey, without_alpha
from .. import _console
from .._paths import FIGURE_SUFFIXES, check_clashes, check_same_size

_DISPARITY_NAME = re.compile(r"disp(?!lay)", re.IGNORECASE)
_SUSPECT_FACTOR = 1.25
_STEADY_SPREAD = 0.25  # of the factor's logarithm, between the quartiles


@dataclass(frozen=True)
class Comparison:
    estimate: Path
    truth: Path
    mask: Path | None
    scale: float | None
    errors: Path | None

    def scores(self, kind: str | None) -> dict[str, float]:
        """Return the scores for that kind of file, or for both where it cannot be told."""
        if self.errors:
            check_clashes(filter(None, (self.estimate, self.truth, self.mask)), [self.errors])
            sv.io.check_output(self.errors, FIGURE_SUFFIXES)
        estimate = sv.io.read_image(self.estimate)
        truth, metadata = sv.io.read_image(self.truth, return_metadata=True)
        kind = kind or self._kind(estimate, truth)
        maps = self._maps() if kind != "image" else None
        check_same_size(self.estimate, estimate, self.truth, truth)
        mask = sv.io.read_mask(self.mask) if self.mask else None
        if self.mask and mask is not None:
            check_same_size(self.truth, truth, self.mask, mask)

        scores = _image_scores(estimate, truth, metadata.white, mask) if kind != "disparity" else {}
        if maps:
            scores |= sv.metrics.disparity_scores(*maps, mask)
            warn_of_factor(*maps)
            if self.errors:
                figure = sv.plotting.disparity_errors(*maps, mask, title=self.estimate.name)
                sv.io.write_figure(self.errors, figure)
        if kind is None:
            _console.note("these may be images or disparity maps; --kind picks one set of scores")
        return scores

    def _kind(self, estimate: np.ndarray, truth: np.ndarray) -> str | None:
        if self.scale or self.errors or np.isinf(truth).any() or np.isinf(estimate).any():
            return "disparity"
        colourless = [is_grey(image) for image in (estimate, truth)]
        if not any(colourless):
            return "image"
        names = self.estimate.name + self.truth.name
        stated = self.truth.stem == "groundtruth" and folder_info(self.truth.parent)[0]
        if _DISPARITY_NAME.search(names) or stated:
            return "disparity"
        if (estimate.dtype.kind == "f") != (truth.dtype.kind == "f"):
            return "disparity"
        has_scale = all(image.dtype.kind == "f" for image in (estimate, truth)) or all(
            image.dtype == np.uint16 and path.suffix.lower() == ".png"
            for image, path in ((estimate, self.estimate), (truth, self.truth))
        )
        if not (has_scale and all(colourless)):
            return "image"
        return "disparity" if np.isnan(truth).any() or np.isnan(estimate).any() else None

    def _maps(self) -> tuple[np.ndarray, np.ndarray]:
        """Read both maps. The scale is for those that state none, or else for the truth."""
        estimate_has, truth_has = (read_stored(path)[1] for path in (self.estimate, self.truth))
        truth_needs = not truth_has or (estimate_has is not None)
        return (
            sv.io.read_disparity(self.estimate, None if estimate_has else self.scale),
            sv.io.read_disparity(self.truth, self.scale if truth_needs else None),
        )


def _image_scores(
    estimate: np.ndarray, truth: np.ndarray, white: int | None, mask: np.ndarray | None
) -> dict[str, float]:
    estimate, truth = without_alpha(estimate), without_alpha(truth)
    if estimate.shape != truth.shape:
        if not (is_grey(estimate) and is_grey(truth)):
            raise ValueError("one image is grey and the other is in colour")
        estimate, truth = estimate[..., :1], truth[..., :1]
    peak = white or full_scale(truth)
    if estimate.dtype != truth.dtype and (own := full_scale(estimate)) != peak:
        _console.note(f"the estimate's scale of 0 to {own:g} is taken as the truth's 0 to {peak:g}")
        estimate = estimate * np.float32(peak / own)
    scores = {"psnr": sv.metrics.psnr(estimate, truth, peak, mask)}
    try:
        scores["ssim"] = sv.metrics.ssim(estimate, truth, peak, mask)
    except ValueError as error:  # too small
        warnings.warn(str(error), stacklevel=2)
    return scores


def warn_of_factor(estimate: np.ndarray, truth: np.ndarray) -> None:
    """Warn if two disparity maps differ by a near-constant factor."""
    with np.errstate(all="ignore"):
        logarithms = np.log(estimate / truth)
    logarithms = logarithms[np.isfinite(logarithms)]
    if not logarithms.size:
        return
    lower, middle, upper = np.percentile(logarithms, (25, 50, 75))
    if abs(middle) > np.log(_SUSPECT_FACTOR) and upper - lower < _STEADY_SPREAD:
        larger, smaller = ("estimate", "truth") if middle > 0 else ("truth", "estimate")
        warnings.warn(
            f"the {larger} is {np.exp(abs(middle)):.3g} times the {smaller} nearly everywhere; "
            "a constant factor suggests a wrong scale (--scale)",
            stacklevel=2,
        )
