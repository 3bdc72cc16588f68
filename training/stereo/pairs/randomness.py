"""Random numbers and fields."""

import cv2
import numpy as np

Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def waves(shape: tuple[int, ...], length: float, random: Random) -> np.ndarray:
    """Return a smooth random field of about unit strength that varies over `length` pixels."""
    coarse = random.standard_normal([int(side / length) + 2 for side in shape[:2]], np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)
