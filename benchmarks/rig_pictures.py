"""Draw the images of docs/rigs.md, by running its commands on rendered photographs.

python -m benchmarks.rig_pictures
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import sbp_vision as sv

from ._report import ROOT
from ._studio import Panel, chessboard, photograph, wall, webcams

_IMAGES = ROOT / "docs" / "images"
_COMMANDS = (
    "calibrate boards --board 9x6 --square 25 -o rig.yml",
    "stereo left.png right.png --calib rig.yml -o disparity.pfm --points cloud.ply --max-error 5%",
)
_ROOM = (
    Panel(data.gravel(), 2600, (0, 330, 1300), (-np.pi / 2, 0, 0)),
    Panel(wall().picture, 4000, (0, 0, 1900)),
    Panel(data.astronaut(), 420, (-330, 120, 1150), (0, -0.5, 0)),
    Panel(data.coffee(), 620, (430, 125, 1400), (0, 0.45, 0)),
    Panel(data.chelsea(), 300, (90, 230, 900)),
)


def main() -> None:
    rig = webcams(turn=(0.06, 0.0, 0.04))
    pairs = [photograph(rig, [_ROOM[1], board]) for board in _boards()]
    views = photograph(rig, _ROOM)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.mkdir(folder / "boards")
        for side, index in ("left", 0), ("right", 1):
            sv.io.write_image(folder / f"{side}.png", views[index])
            for n, pair in enumerate(pairs):
                sv.io.write_image(folder / "boards" / f"{side}{n + 1:02}.png", pair[index])
        for command in _COMMANDS:
            program = "from sbp_vision.cli import main; main()"
            subprocess.run(
                [sys.executable, "-c", program, *command.split()], cwd=folder, check=True
            )
        shutil.copy(folder / "rig_coverage.png", _IMAGES / "rig-coverage.png")
        left, right, _ = sv.stereo.rectify(*views, sv.io.read_rig(folder / "rig.yml"))
        disparity = sv.io.read_disparity(folder / "disparity.pfm")
        body = (folder / "cloud.ply").read_bytes().split(b"end_header\n")[1]
    cloud = np.frombuffer(body, [("xyz", "<f4", 3), ("rgb", "u1", 3)])
    figures = {
        "chessboard.pdf": _sheet(),
        "rig-boards.jpg": _grid([[pair[side] for pair in pairs[::5]] for side in (0, 1)]),
        "rig-rectified.jpg": _rows(views, (left, right)),
        "rig-cloud.jpg": _cloud(disparity, cloud),
    }
    for name, figure in figures.items():
        sv.io.write_figure(_IMAGES / name, figure)


def _boards() -> Iterator[Panel]:
    for n, (y, x) in enumerate(product((-165, -55, 65, 190), (-190, -30, 130, 290))):
        turn = 0.4 * np.cos(1.7 * n), 0.4 * np.sin(1.7 * n), 0.12 * np.sin(n)
        yield Panel(chessboard((9, 6)), 300, (x, y, 740), turn)


def _sheet() -> Figure:
    """Return a board of 25 mm squares, on a page that fits both A4 and Letter."""
    figure = Figure((279 / 25.4, 210 / 25.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-14.5, 264.5), ylim=(-17.5, 192.5))
    for x, y in np.argwhere(np.indices((10, 7)).sum(0) % 2 == 0):
        axes.fill(25 * (x + np.array([0, 1, 1, 0])), 25 * (y + np.array([0, 0, 1, 1])), "k", lw=0)
    axes.text(0, -11, "--board 9x6 --square 25, if this edge measures 250 mm", size=7, color="0.4")
    axes.set_axis_off()
    return figure


def _grid(images: list[list[np.ndarray]]) -> Figure:
    figure = Figure((9, 3.5), 90, layout="constrained")
    for row, views, name in zip(figure.subplots(2, 4), images, ("left", "right"), strict=True):
        for axes, view in zip(row, views, strict=True):
            axes.imshow(view, "gray")
            axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(name)
    return figure


def _rows(*pairs: tuple[np.ndarray, np.ndarray]) -> Figure:
    figure = Figure((8, 6.6), 100, layout="constrained")
    for axes, pair, title in zip(figure.subplots(2), pairs, ("as taken", "rectified"), strict=True):
        axes.imshow(np.hstack([np.asarray(view) for view in pair]))
        for row in range(40, len(pair[0]), 50):
            axes.axhline(row, color="yellow", linewidth=0.6)
        axes.axvline(pair[0].shape[1], color="white", linewidth=3)
        axes.set(xticks=[], yticks=[], title=title)
    return figure


def _cloud(disparity: np.ndarray, cloud: np.ndarray) -> Figure:
    figure = Figure((10, 4), 90, layout="constrained")
    plain, turned = figure.subplots(1, 2)
    plain.imshow(disparity, "turbo", vmin=20, vmax=85)
    plain.set(xticks=[], yticks=[], title="disparity.pfm")
    yaw, pitch = 0.45, 0.4
    x, y, z = (cloud["xyz"] - (0, 0, 1400)).T
    x, z = x * np.cos(yaw) + z * np.sin(yaw), z * np.cos(yaw) - x * np.sin(yaw)
    y, z = y * np.cos(pitch) - z * np.sin(pitch), z * np.cos(pitch) + y * np.sin(pitch)
    order = np.argsort(-z)
    turned.scatter(x[order], -y[order], 0.5, cloud["rgb"][order] / 255, linewidths=0)
    turned.set(xlim=(-1000, 1400), ylim=(-650, 1150), aspect="equal", xticks=[], yticks=[])
    turned.set(title="cloud.ply, from above and to the right", facecolor="#102030")
    return figure


if __name__ == "__main__":
    main()
