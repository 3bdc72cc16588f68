"""What ``stereo`` does with any pair: rectify it, and match it."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import sbp_vision as sv

from ...io import Calibration
from .._batch.jobs import Resources
from .outputs import PairOutputs, is_png
from .settings import RectifiedPair, StereoSettings

if TYPE_CHECKING:
    from ...stereo import StereoResult

_SHORTEST_BASELINE = 1.5  # millimetres; even an endoscope's is longer


class Cameras:
    """Rectifies the pairs of one source, by its rig or else, if asked, from the first pair."""

    def __init__(
        self, settings: StereoSettings, outputs: PairOutputs, *, is_one_file: bool = False
    ) -> None:
        files, needs_depth = settings.rig_files, bool(outputs.depth or outputs.points)
        rig = sv.io.read_rig(*files, cameras=settings.cameras) if files else None
        if needs_depth and not rig:
            raise ValueError(
                "--depth and --points need a calibration: give --calib FILE, or a scene folder "
                "with a calib.txt; `sbp-vision calibrate` makes one"
            )
        if needs_depth and rig and rig.baseline < _SHORTEST_BASELINE:
            if is_png(outputs.depth):
                raise ValueError(
                    f"a depth PNG holds whole millimetres, but the baseline is {rig.baseline:.3g}, "
                    "so the calibration is in another unit; write .pfm, or convert its lengths"
                )
            warnings.warn(
                f"the baseline is {rig.baseline:.3g}, so the calibration is not in millimetres; "
                "depth and points are in its own unit, probably metres",
                stacklevel=1,
            )
        only_states_depth = bool(rig and rig.calibration and not rig.alternatives)
        self._by_rig = self._by_pair = None
        if rig and (needs_depth or not only_states_depth):
            self._by_rig = sv.stereo.Rectifier(rig)
        if (settings.rectify or (is_one_file and not rig)) and (not rig or only_states_depth):
            # A calibration or a range is in the views' own disparities; a format fixes their order.
            is_fixed = rig or settings.side_by_side or (settings.min_disparity or 0) < 0
            negative = "keep" if is_fixed else "slide" if is_one_file else "swap"
            self._by_pair = sv.stereo.Rectifier(negative=negative)
        self._stated = _stated_calibration(files) if only_states_depth else None
        if settings.cameras and not rig:
            warnings.warn("--cameras has no effect without a calibration", stacklevel=1)
        if settings.rectify and not self._by_pair:
            warnings.warn("--rectify has no effect: the calibration rectifies", stacklevel=1)

    def rectify(self, first: np.ndarray, second: np.ndarray) -> RectifiedPair:
        pair = RectifiedPair(first, second, None)
        if self._by_rig:
            pair = RectifiedPair(*self._by_rig(first, second))
        if self._by_pair:
            pair = RectifiedPair(*self._by_pair(pair.left, pair.right)[:2], pair.calibration)
        return pair

    def max_disparity(self, width: int) -> int | None:
        return self._stated.max_disparity(width) if self._stated else None


def with_range(settings: StereoSettings, stated: int | None, output: Path) -> StereoSettings:
    """Return the settings with the bounds that the scene's files and the output's format set."""
    least, most = settings.min_disparity, settings.max_disparity
    if least is None and is_png(output):
        least = 0  # the format holds nothing less, and a range that is found may start below
    most = stated if most is None and stated and stated > (least or 0) else most
    return settings._replace(min_disparity=least, max_disparity=most)


def match(pair: RectifiedPair, settings: StereoSettings, resources: Resources) -> "StereoResult":
    return sv.match_stereo(
        pair.left,
        pair.right,
        min_disparity=settings.min_disparity,
        max_disparity=settings.max_disparity,
        model=settings.model,
        quality=settings.quality,
        solver=settings.solver,
        seed=settings.seed,
        max_memory=resources.max_memory,
        workers=resources.workers,
    )


def _stated_calibration(files: Sequence[Path]) -> Calibration | None:
    """Only a ``calib.txt`` states a range of disparities."""
    with suppress(ValueError):
        return sv.io.read_calibration(files[0])
    return None
