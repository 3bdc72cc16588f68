"""Where in each view the boards were. A lens is known only there."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...stereo import FittedRig

_USED, _LEFT_OUT = "#1f77b4", "#d62728"
_CELLS = 200  # along each side of a view, for measuring the share that is covered


def covered_share(rig: "FittedRig", camera: int) -> float:
    """Return the share of a camera's view that lay inside a board of a pair that was used."""
    import cv2

    covered = np.zeros((_CELLS, _CELLS), np.uint8)
    for corners in rig.corners[np.isfinite(rig.pair_errors), camera]:
        cells = (corners * _CELLS / (rig.first, rig.second)[camera].size).astype(np.int32)
        cv2.fillConvexPoly(covered, cv2.convexHull(cells), 1)
    return float(covered.mean())


def draw_coverage(rig: "FittedRig", board: tuple[int, int]) -> "Figure":
    from matplotlib.figure import Figure

    assert rig.first.size
    width, height = rig.first.size
    figure = Figure((10, 0.9 + 4.6 * min(height / width, 1.5)), 100, layout="constrained")
    index = np.arange(board[0] * board[1]).reshape(board[::-1])
    outline = np.r_[index[0], index[:, -1], index[-1, ::-1], index[::-1, 0]]
    for camera, (axes, name) in enumerate(
        zip(figure.subplots(1, 2), ("first", "second"), strict=True)
    ):
        for corners, error in zip(rig.corners[:, camera], rig.pair_errors, strict=True):
            colour = _USED if np.isfinite(error) else _LEFT_OUT
            axes.fill(*corners[outline].T, color=colour, alpha=0.12, linewidth=0)
            axes.plot(*corners.T, ".", color=colour, markersize=2.5)
        width, height = (rig.first, rig.second)[camera].size or (0, 0)
        title = f"{name} camera: {covered_share(rig, camera):.0%} covered"
        axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal", title=title)
    advice = "Add pairs where it is white."
    if np.isfinite(rig.corners[np.isnan(rig.pair_errors)]).any():
        advice += " Red boards were left out."
    figure.supxlabel(advice, fontsize="medium")
    return figure
