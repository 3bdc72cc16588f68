"""What ``calibrate`` does: read the pairs, fit the rig, and report on it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import sbp_vision as sv

from ...io import Recording
from ...runtime import task
from .. import _console
from .._paths import beside, check_clashes, listing
from .coverage import covered_share, draw_coverage

if TYPE_CHECKING:
    from ...stereo import FittedRig

_MOST_PAIRS = 80  # of a longer recording, so many are taken at even steps


def calibrate_folders(
    paths: Sequence[Path],
    side_by_side: bool,
    board: tuple[int, int],
    square: float,
    lens: str | None,
    output: Path | None,
) -> None:
    recording = _recording(paths, side_by_side)
    output = output or beside(Path(os.path.relpath(os.path.abspath(paths[0]) + "_rig.yml")), ".yml")
    image = beside(output, "_coverage.png")
    check_clashes(recording.files, [output, image])
    sv.io.check_output(output, (".yml", ".yaml", ".xml", ".json"))
    sv.io.check_output(image)

    chosen = np.unique(np.linspace(0, len(recording) - 1, _MOST_PAIRS).round().astype(int)).tolist()
    names = [recording.names[index] for index in chosen]
    pairs = _pairs(recording, chosen)
    rig = sv.stereo.calibrate(pairs, board=board, square=square, lens=lens, names=names)
    if rig.fault:  # the warning has said why, and what to do
        raise ValueError(f"the calibration is degenerate, so {output} is not written")
    sv.io.write_rig(output, rig)
    sv.io.write_figure(image, draw_coverage(rig, board))
    _report(rig, len(recording), f"{paths[0]} -> {output}, {image.name}")


def _recording(paths: Sequence[Path], side_by_side: bool) -> Recording:
    if recording := sv.io.find_recording(*paths, side_by_side=side_by_side):
        return recording
    for path in paths:
        listing(path)  # says so if it is no folder
    raise ValueError(
        f"there are no pairs of images in {' and '.join(map(str, paths))}; give one folder of "
        "left* and right* images, or a folder for each camera"
    )


def _pairs(recording: Recording, chosen: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    with task("Boards", len(chosen)) as advance:
        for index in chosen:
            yield recording[index]
            advance()


def _report(rig: "FittedRig", count: int, heading: str) -> None:
    used = int(np.isfinite(rig.pair_errors).sum())
    shares = [covered_share(rig, camera) for camera in (0, 1)]
    focals = " and ".join(f"{camera.matrix[0, 0]:.1f}" for camera in (rig.first, rig.second))
    _console.say(heading)
    _console.say(f"  {used} of {count} pairs, reprojection error {rig.error:.2f} pixels (RMS)")
    _console.say(f"  {rig.name} lenses, focal lengths {focals} pixels")
    _console.say(f"  baseline {rig.baseline:.5g} mm")
    _console.say(f"  the boards cover {shares[0]:.0%} and {shares[1]:.0%} of the views")
