"""Sparse correspondences between two views that are not rectified."""

from typing import NamedTuple

import numpy as np

from ..images import small_grey

#: Fewer points than this say nothing about two cameras.
LEAST_POINTS = 16

_LONGEST_SIDE = 1100  # pixels; larger views are shrunk first
_FEATURES = 3000
_CORNERS = 1000
_RATIO = 0.7  # Lowe's ratio test: of the best descriptor's distance to the next one's
_SIFT_OFFSET = 0.25  # pixels; OpenCV doubles the image first, and halves the positions plainly
_FEATURE_ERROR, _CORNER_ERROR = 20, 12  # grey levels by which tracked patches may differ
_MOST_DRIFT = 1.5  # pixels between where SIFT and Lucas–Kanade put a feature
_NEIGHBOURS = 4  # each corner is sought where so many of its nearest features went


class Correspondences(NamedTuple):
    """Each is [2, N, 2]: x and y in the first view, and in the second."""

    sure: np.ndarray = np.empty((2, 0, 2))  # features that choose each other among all
    likely: np.ndarray = np.empty((2, 0, 2))  # corners between them, often wrong on patterns

    def joined(self, is_kept: np.ndarray) -> np.ndarray:
        return np.concatenate([self.sure, self.likely[:, is_kept]], axis=1)


def find_correspondences(first: np.ndarray, second: np.ndarray) -> Correspondences:
    """Match SIFT features, and then follow them and the corners between them by Lucas–Kanade."""
    greys = [small_grey(view, _LONGEST_SIDE) for view in (first, second)]
    found = Correspondences(_mutual_features(*greys))
    if found.sure.shape[1] >= LEAST_POINTS and greys[0].shape == greys[1].shape:
        found = _tracked(greys[0], greys[1], found.sure)
    scales = np.divide([v.shape[1::-1] for v in (first, second)], [g.shape[::-1] for g in greys])
    return Correspondences(*((points + 0.5) * scales[:, None] - 0.5 for points in found))


def _mutual_features(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    import cv2

    sift = cv2.SIFT_create(_FEATURES, contrastThreshold=0.015)
    (here, one), (there, other) = (sift.detectAndCompute(grey, None) for grey in (first, second))
    if min(len(here), len(there)) < 2:
        return Correspondences().sure
    # Descriptors are small whole numbers, so these sums are exact in any order.
    distances = (one**2).sum(1)[:, None] - 2 * one @ other.T + (other**2).sum(1)
    index, best, back = np.arange(len(one)), distances.argmin(1), distances.argmin(0)
    least = distances[index, best]
    distances[index, best] = np.inf
    sure = np.flatnonzero((least < _RATIO**2 * distances.min(1)) & (back[best] == index))
    pairs = np.unique(np.reshape([here[n].pt + there[best[n]].pt for n in sure], (-1, 4)), axis=0)
    return np.stack([pairs[:, :2], pairs[:, 2:]]) - _SIFT_OFFSET


def _tracked(first: np.ndarray, second: np.ndarray, features: np.ndarray) -> Correspondences:
    import cv2

    one, other = _contrast_normalised(first), _contrast_normalised(second)

    def track(
        points: np.ndarray, guesses: np.ndarray, levels: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where the points went, and their patches' mean difference in grey levels."""
        starts = (np.array(each, np.float32, order="C") for each in (points, guesses))
        ends, is_found, errors = cv2.calcOpticalFlowPyrLK(
            one,
            other,
            *starts,
            winSize=(15, 15),
            maxLevel=levels,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        return ends.reshape(-1, 2), np.where(is_found.ravel(), errors.ravel(), np.inf)

    ends, errors = track(features[0], features[1], 0)
    is_sharp = (errors < _FEATURE_ERROR) & (abs(ends - features[1]).max(1) < _MOST_DRIFT)
    corners = cv2.goodFeaturesToTrack(first, _CORNERS, 0.003, 8)
    if is_sharp.sum() < max(LEAST_POINTS, len(ends) / 2) or corners is None:
        return Correspondences(features)  # the views are turned too far against each other
    sure, corners = np.stack([features[0], ends])[:, is_sharp], corners.reshape(-1, 2)
    neighbours = np.argsort(((corners[:, None] - sure[0]) ** 2).sum(2), axis=1)[:, :_NEIGHBOURS]
    tries = [
        track(corners, corners + (sure[1] - sure[0])[neighbour], 1) for neighbour in neighbours.T
    ]
    ends, errors = map(np.array, zip(*tries, strict=True))
    ends = ends[errors.argmin(0), np.arange(len(corners))]
    return Correspondences(
        sure, np.stack([corners, ends])[:, errors.min(0) < _CORNER_ERROR].astype(float)
    )


def _contrast_normalised(grey: np.ndarray) -> np.ndarray:
    """Give every neighbourhood the same brightness and contrast, whatever the camera's exposure."""
    import cv2

    detail = grey - cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 4)
    contrast = np.sqrt(cv2.GaussianBlur(detail**2, (0, 0), 4) + 9)
    return (128 + 40 * detail / contrast).clip(0, 255).astype(np.uint8)
