"""The public stereo scenes, split into training and held-out scenes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbp_vision as sv
from benchmarks._report import data_folder

#: The scenes that weights are trained on: at most half of each set. Retakes of one room stay
#: together, so that no other scene shows a training room. KITTI, DrivingStereo and ETH3D are only
#: scored: no weight is trained on them.
TRAINING_SCENES = {
    "middlebury/2001": ("barn2", "poster", "sawtooth"),
    "middlebury/2005": ("Art", "Laundry", "Reindeer"),
    "middlebury/2006": ("Baby1", "Baby2", "Baby3", "Midd1", "Midd2"),
    "middlebury/2014": ("Adirondack", "ArtL", "Piano", "PianoL", "Playroom", "Teddy", "Vintage"),
    "middlebury/v2": ("cones", "teddy"),
}

_SCALES = {"middlebury/2001": 8, "middlebury/2005": 3, "middlebury/2006": 3, "driving": 256}
_ROAD_LARGEST = 127


@dataclass(frozen=True)
class Pair:
    name: str
    left: np.ndarray
    right: np.ndarray
    truth: np.ndarray  # inf where unknown
    masks: dict[str, np.ndarray]  # "nonocc", "all", and for Middlebury v2 "disc"
    max_disparity: int

    def bad(self, estimate: np.ndarray, threshold: float, mask: str = "nonocc") -> float:
        return sv.metrics.bad_pixel_rate(estimate, self.truth, threshold, self.masks[mask])


def read_pair(folder: Path, scale: float | None = None) -> Pair:
    scene = sv.io.read_scene(folder, scale)
    is_driving = folder.parent.name == "driving"
    truth = sv.io.read_disparity(folder / "disp.png", scale) if is_driving else scene.truth
    assert truth is not None
    known = np.isfinite(truth)
    masks = {"nonocc": known if scene.visible is None else scene.visible, "all": known}
    if (folder / "disc.png").exists():
        masks = {name: sv.io.read_mask(folder / f"{name}.png") for name in (*masks, "disc")}
    largest = scene.max_disparity
    if is_driving:  # its ground truth includes what the right view lacks
        masks["nonocc"] = known & (np.arange(known.shape[1]) > truth)
    if is_driving or "kitti" in folder.parts:
        largest = _ROAD_LARGEST
    elif largest is None or largest >= known.shape[1] - 1:
        largest = int(truth[known].max()) // 16 * 16 + 15
    return Pair(scene.name, scene.left, scene.right, truth, masks, largest)


def read_set(name: str) -> list[Pair]:
    folders = sorted((data_folder() / name).iterdir())
    return [read_pair(folder, _SCALES.get(name)) for folder in folders]


def training_pairs(data: Path) -> list[Pair]:
    return [
        read_pair(data / name / scene, _SCALES.get(name))
        for name, scenes in TRAINING_SCENES.items()
        for scene in scenes
    ]
