"""A simulated camera: sensor noise, demosaicking, a tone curve, smoothing, sharpening and JPEG."""

import cv2
import numpy as np

from sbp_vision.denoising._noise.model import colour_axes
from training.denoising.samples import invent_chroma


def colourise(grey: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a grey picture as RGB from 0 to 255, with invented colours."""
    planes = [grey * np.sqrt(3), *(invent_chroma(grey, other, rng) for _ in range(2))]
    return (np.dstack(planes) @ colour_axes(3)).clip(0, 255).astype(np.float32)


def compress(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an 8-bit RGB picture after JPEG at a camera's quality."""
    colour = rng.choice(
        [cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422]
    )
    options = (
        cv2.IMWRITE_JPEG_QUALITY,
        rng.integers(85, 100),
        cv2.IMWRITE_JPEG_SAMPLING_FACTOR,
        colour,
    )
    encoded = cv2.imencode(".jpg", picture[..., ::-1], [int(option) for option in options])[1]
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR)[..., ::-1]


def photograph(scene: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return one noisy 8-bit shot of a float32 RGB scene, and the same without sensor noise."""
    saturation = rng.uniform(1.1, 1.7)
    to_rgb = (saturation * np.eye(3) - (saturation - 1) / 3).astype(np.float32)
    balance = np.array([rng.uniform(1.4, 2.3), 1, rng.uniform(1.3, 2.2)], np.float32)
    toe = rng.uniform(0.004, 0.04)  # tone curves are nearly straight in the shadows
    black, white = toe ** (1 / 2.2), (1 + toe) ** (1 / 2.2)
    shade = scene / 255 * rng.uniform(0.5, 1)
    light = ((shade * (white - black) + black) ** 2.2 - toe) @ np.linalg.inv(to_rgb) / balance
    rows, columns = np.indices(scene.shape[:2])
    raw = light[rows, columns, rows % 2 + columns % 2]
    demosaic = rng.choice([cv2.COLOR_BayerRGGB2RGB, cv2.COLOR_BayerRGGB2RGB_EA])
    gain = float(np.exp(rng.uniform(np.log(5e-5), np.log(2.5e-3))))
    punch, sharpening, smoothing = rng.uniform(0, 0.9), rng.uniform(0, 1.5), rng.uniform(-0.4, 0.8)
    luma_blur, colour_blur = rng.uniform(0.2, 0.9), rng.uniform(0.4, 2)
    colour_kept = min(rng.uniform(0.05, 1.6), 1)

    def develop(raw: np.ndarray) -> np.ndarray:
        stored = np.rint((raw + 0.1) * 50_000).clip(0, 65535).astype(np.uint16)
        linear = (cv2.cvtColor(stored, demosaic) / np.float32(50_000) - 0.1) * balance @ to_rgb
        tone = ((linear.clip(0, 1) + toe) ** (1 / 2.2) - black) / (white - black)
        tone += punch * (tone * tone * (3 - 2 * tone) - tone)
        ycc = cv2.cvtColor(tone, cv2.COLOR_RGB2YCrCb)
        ycc[..., 1:] = cv2.GaussianBlur(ycc[..., 1:], (0, 0), colour_blur)
        luma = cv2.GaussianBlur(ycc[..., 0], (0, 0), luma_blur)
        # In-camera noise reduction leaves less noise in flat parts than beside edges.
        luma += max(smoothing, 0) * (cv2.bilateralFilter(luma, 5, gain**0.5, 1.5) - luma)
        ycc[..., 0] = luma + sharpening * (luma - cv2.GaussianBlur(luma, (0, 0), 1.2))
        return ycc

    def to_bytes(ycc: np.ndarray) -> np.ndarray:
        return np.rint(255 * cv2.cvtColor(ycc, cv2.COLOR_YCrCb2RGB)).clip(0, 255).astype(np.uint8)

    deviation = np.sqrt(gain * raw.clip(0) + (gain * rng.uniform(1, 4)) ** 2)
    noisy, clean = develop(raw + deviation * rng.normal(size=raw.shape)), develop(raw)
    noisy[..., 1:] += (1 - colour_kept) * (clean - noisy)[..., 1:]
    shot = to_bytes(noisy)
    return compress(shot, rng) if rng.random() < 0.75 else shot, to_bytes(clean)
