"""Images with true labels, and the probabilities and strokes that are made from those labels."""

from collections.abc import Iterator

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage, special
from skimage import data
from skimage.morphology import skeletonize

from benchmarks._report import MissingData, data_folder

Scene = tuple[np.ndarray, np.ndarray]  # RGB, and labels from 0; -1 is not scored


def public_scenes(name: str) -> list[Scene]:
    """Return "grabcut" or "voc", by name. Those at even places were used for tuning."""
    scenes = []
    for folder in sorted((data_folder() / "segmentation" / name).glob("*/")):
        stored = np.array(Image.open(next(folder.glob("truth.*"))).convert("L"))
        truth = np.unique(stored, return_inverse=True)[1].reshape(stored.shape)
        if name == "grabcut":
            truth = np.where(stored % 255 == 0, stored // 255 * np.intp(1), -1)
        scenes.append((np.array(Image.open(next(folder.glob("image.*"))).convert("RGB")), truth))
    if not scenes:
        raise MissingData(f"no segmentation/{name} among the data sets (see data/README.md)")
    return scenes


def _smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], period: int) -> np.ndarray:
    coarse = rng.standard_normal([side // period + 2 for side in shape], np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def collages(count: int, seed: int = 0, side: int = 300) -> Iterator[Scene]:
    """Yield blobs with thin limbs, each cut from another of scikit-image's photographs."""
    rng = np.random.default_rng(seed)
    photos = [data.coffee(), data.chelsea(), data.rocket(), data.astronaut()]
    for index in range(count):
        truth, labels = np.zeros((side, side), np.uint8), 2 + index % 2
        for label in range(1, labels):
            centre = rng.integers(side // 4, 3 * side // 4, 2)
            radius = np.hypot(*(np.indices(truth.shape) - centre[::-1, None, None]))
            truth[radius < side / 6 + 10 * _smooth_noise(rng, truth.shape, 50)] = label
            for end in rng.integers(0, side, (3, 2)):
                cv2.line(truth, centre.tolist(), end.tolist(), label, int(rng.integers(3, 12)))
        image = np.zeros((side, side, 3))
        for label, choice in enumerate(rng.permutation(len(photos))[:labels]):
            part = cv2.resize(photos[choice][:150, :150], (side, side))[..., rng.permutation(3)]
            image[truth == label] = part[truth == label]
        image = cv2.GaussianBlur(image, (0, 0), 0.6) + rng.normal(0, 3, image.shape)
        yield image.clip(0, 255).astype(np.uint8), truth.astype(np.intp)


def network_output(truth: np.ndarray, seed: int, error: float = 5) -> np.ndarray:
    """Return a softmax whose outlines are about `error` pixels off, blurred, and unevenly sure."""
    rng = np.random.default_rng([seed, 1])
    known = ndimage.distance_transform_edt(truth < 0, return_distances=False, return_indices=True)
    places = [
        axis + error * _smooth_noise(rng, truth.shape, 48) for axis in np.indices(truth.shape)
    ]
    warped = ndimage.map_coordinates(truth[tuple(known)], places, order=0, mode="nearest")
    logits = [
        6 * cv2.GaussianBlur((warped == label).astype(np.float32), (0, 0), 1.6 * error)
        + 0.8 * _smooth_noise(rng, truth.shape, 24)
        for label in range(truth.max() + 1)
    ]
    return special.softmax(np.stack(logits, -1), -1)


def _depths(truth: np.ndarray) -> Iterator[np.ndarray]:
    for label in range(truth.max() + 1):
        yield ndimage.distance_transform_edt(np.pad(truth == label, 1))[1:-1, 1:-1]


def skeleton_strokes(truth: np.ndarray) -> np.ndarray:
    """Return careful strokes, 5 pixels wide, along the middle of each region."""
    marks = np.zeros(truth.shape, np.uint8)
    for label, depth in enumerate(_depths(truth), 1):
        spine = skeletonize(depth > min(12, 0.4 * depth.max()))
        marks[(depth > 0) & ndimage.binary_dilation(spine, iterations=2)] = label
    return marks


def hasty_strokes(truth: np.ndarray, seed: int) -> np.ndarray:
    """Return four straight strokes for each label, between random points, clear of its outline."""
    rng, marks = np.random.default_rng([seed, 2]), np.zeros(truth.shape, np.uint8)
    for label, depth in enumerate(_depths(truth), 1):
        inside, drawn = depth > min(6, 0.4 * depth.max()), np.zeros_like(marks)
        for start, end in rng.choice(np.argwhere(inside)[:, ::-1], (4, 2)).tolist():
            cv2.line(drawn, start, end, 1, 3)
        marks[inside & (drawn > 0)] = label
    return marks


def per_cent_wrong(labels: np.ndarray, truth: np.ndarray) -> float:
    return 100 * np.count_nonzero((labels != truth) & (truth >= 0)) / np.count_nonzero(truth >= 0)
