"""Frames of short clips that have been through H.264, in colour or as one of their YUV planes."""

from fractions import Fraction

import av
import cv2
import numpy as np

from training.denoising.scenes import Scenes, blur, log_uniform
from training.denoising.sensors import Shot, normal

_FRAMES = 4
_MARGIN = 8  # pixels, over which the camera may pan
_CHROMA_SHARE = 0.3  # of the grey shots, those that are a U or a V plane


def video_frame(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """A sensor's noise, of which the encoder has kept blotches."""
    sigma = log_uniform(rng, 2.5, 20)
    # Faint noise does not survive strong compression, and then there is nothing to learn.
    return _frame(scenes, rng, side, channels, sigma, rng.uniform(13, min(20 + 1.5 * sigma, 30)))


def clean_video_frame(
    scenes: Scenes, rng: np.random.Generator, side: int, channels: int
) -> np.ndarray:
    return _frame(scenes, rng, side, channels, 0, rng.uniform(14, 25))[0]


def _frame(
    scenes: Scenes, rng: np.random.Generator, side: int, channels: int, sigma: float, crf: float
) -> Shot:
    plane = int(rng.integers(1, 3)) if channels == 1 and rng.random() < _CHROMA_SHARE else 0
    size = 2 * side if plane else side
    scene = scenes.photograph(rng, size + _MARGIN, max(rng.uniform(-0.5, 3), 1))
    scene = cv2.cvtColor(scene * (min(rng.uniform(0.3, 1.4), 1) / 255), cv2.COLOR_RGB2YCrCb)
    scene = scene[..., [0, 2, 1]] * np.array([219, 224, 224], np.float32) + 16
    pan = rng.uniform(0, _MARGIN / _FRAMES, 2) * (rng.random() < 0.7)
    grain, slope = max(rng.uniform(-0.2, 1.1), 0.1), rng.uniform(-0.4, 0.5)
    radii = grain, *[max(grain * rng.uniform(0.4, 1.6), 0.1)] * 2
    sigmas = sigma * np.array([1, *log_uniform(rng, 0.25, 1.1) * rng.uniform(0.85, 1.15, 2)])
    clean, noisy = [], []
    for moment in range(_FRAMES):
        view = cv2.warpAffine(scene, np.c_[np.eye(2), -moment * pan], (size, size), flags=2)
        half = cv2.resize(view, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        clean.append([view[..., 0], half[..., 1], half[..., 2]])
        stored = []
        for index, part in enumerate(clean[-1]):
            noise = blur(normal(rng, part), radii[index])
            noise *= ((half if index else view)[..., 0].clip(16) / 80) ** slope / noise.std()
            stored.append(np.rint(part + float(sigmas[index]) * noise).clip(0, 255).ravel())
        noisy.append(np.concatenate(stored).astype(np.uint8).reshape(-1, size))
    moment = int(rng.integers(_FRAMES))
    decoded = _through_h264(noisy, crf, str(rng.choice(["veryfast", "faster", "medium"])))[moment]
    planes = [decoded[:size], *decoded[size:].reshape(2, size // 2, size // 2)]
    if channels == 1:
        return planes[plane][..., None].astype(np.float32), clean[moment][plane][..., None]
    kernel = int(rng.choice([cv2.INTER_NEAREST, cv2.INTER_CUBIC]))
    return np.rint(_to_rgb(planes, kernel)), _to_rgb(clean[moment], kernel)


def _through_h264(frames: list[np.ndarray], crf: float, preset: str) -> list[np.ndarray]:
    """Encode and decode frames of 4:2:0, each as ``[1.5 × side, side]`` bytes."""
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width = encoder.height = frames[0].shape[1]
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
    encoder.framerate = Fraction(25)
    encoder.options = {"crf": f"{crf:.1f}", "preset": preset}
    encoder.thread_count = decoder.thread_count = 1
    packets = []
    for moment, planes in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
        frame.pts = moment
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    return [frame.to_ndarray() for packet in (*packets, None) for frame in decoder.decode(packet)]


def _to_rgb(planes: list[np.ndarray], kernel: int) -> np.ndarray:
    luma, blue, red = (
        cv2.resize(plane.astype(np.float32), planes[0].shape, interpolation=kernel) - 16
        for plane in planes
    )
    colours = cv2.cvtColor(np.dstack([luma / 219, red / 224, blue / 224]), cv2.COLOR_YCrCb2RGB)
    return (255 * colours).clip(0, 255)
