"""The kinds of noise that the networks are trained on, and how often each is drawn."""

import cv2
import numpy as np

from training.denoising import sensors
from training.denoising.scanners import speckle, tomograph
from training.denoising.scenes import Scenes, log_uniform, through_jpeg
from training.denoising.sensors import Sensor, Shot
from training.denoising.video import video_frame

_KERNELS = {
    cv2.INTER_NEAREST: 0.15,
    cv2.INTER_LINEAR: 0.25,
    cv2.INTER_CUBIC: 0.4,
    cv2.INTER_LANCZOS4: 0.2,
}


def enlarged(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """A noisy image that was resampled to a larger size, and perhaps stored as a JPEG."""
    factor = log_uniform(rng, 1.1, 3) if rng.random() < 0.55 else log_uniform(rng, 2, 7)
    factor = float(np.ceil(factor)) if rng.random() < 0.25 else factor
    other = sensors.microscope if channels == 1 else sensors.camera
    sensor = (sensors.white, sensors.white, sensors.white, sensors.grain, other)[rng.integers(5)]
    shot = sensor(scenes, rng, 2 * max(int(side / factor / 2) + 2, 8), channels)
    kernel = int(rng.choice(list(_KERNELS), p=list(_KERNELS.values())))
    top, left = rng.integers(int(2 * factor), size=2)
    noisy, clean = (
        np.atleast_3d(cv2.resize(np.float32(part), None, None, factor, factor, kernel))[
            top : top + side, left : left + side
        ]
        for part in shot
    )
    if rng.random() < 0.15:
        return through_jpeg(noisy, rng.uniform(80, 98)), clean
    return noisy if rng.random() < 0.4 else np.rint(noisy).clip(0, 255), clean


#: Each sensor's weight among the grey shots, and among those in colour.
_WEIGHTS: dict[Sensor, tuple[float, float]] = {
    sensors.camera: (6, 36),
    sensors.retouching_camera: (3, 15),
    sensors.compressed: (7, 12),
    sensors.grain: (5, 5),
    sensors.monochrome_grain: (0, 7),
    sensors.shaded: (6, 4),
    sensors.skewed: (3, 0.5),
    sensors.microscope: (20, 2),
    sensors.photon_counter: (9, 1),
    sensors.dim_microscope: (5, 1),
    sensors.few_photons: (7, 1),
    tomograph: (7, 0),
    speckle: (5, 0),
    enlarged: (10, 8),
    video_frame: (12, 7),
}
#: The sensors whose noise varies across the frame, whatever the brightness.
UNEVEN = sensors.shaded, tomograph


def enlarged_scene(
    scenes: Scenes, rng: np.random.Generator, side: int, channels: int
) -> np.ndarray:
    """A clean image, enlarged as the noisy ones are."""
    factor = log_uniform(rng, 1.1, 6)
    small = sensors.scene_in(scenes, rng, max(int(side / factor), 8), channels)
    kernel = int(rng.choice(list(_KERNELS), p=list(_KERNELS.values())))
    return np.atleast_3d(cv2.resize(small, (side, side), interpolation=kernel))


def any_sensor(rng: np.random.Generator, channels: int) -> Sensor:
    weights = np.array([pair[channels > 1] for pair in _WEIGHTS.values()])
    return list(_WEIGHTS)[rng.choice(len(weights), p=weights / weights.sum())]
