"""Clean scenes that anyone may use: float32 ``[side, side, 3]`` from 0 to 255."""

from pathlib import Path

import cv2
import numpy as np
from skimage import data as bundled

#: Those of scikit-image's own images that are CC0 or in the public domain, and that no test uses.
BUNDLED = ("brick", "grass", "gravel", "chelsea", "coffee", "rocket", "hubble_deep_field", "text")
SOURCES = (
    "TrainColour (CC0 and public-domain images of GB82 and CQ100); scikit-image's "
    f"{', '.join(BUNDLED)} (CC0 and public domain); synthetic scenes and noise"
)
FOLDER = "denoise/TrainColour"
_HELD_OUT = ("cq100_kingfisher", "cq100_schoolgirls", "gb82_reflect")
_ZOOMS = (1.0, 0.85, 0.7, 0.55, 0.42)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(image: np.ndarray, radius: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), radius).reshape(image.shape)


def smooth_field(rng: np.random.Generator, side: int, knots: int = 4) -> np.ndarray:
    coarse = rng.standard_normal((knots, knots), np.float32)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)


def through_jpeg(image: np.ndarray, quality: float, full_colour: bool = False) -> np.ndarray:
    sampling = cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420
    options = [cv2.IMWRITE_JPEG_QUALITY, int(quality)]
    options += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling[not full_colour]]
    file = cv2.imencode(".jpg", np.rint(image[..., ::-1]).clip(0, 255).astype("u1"), options)[1]
    decoded = cv2.imdecode(file, cv2.IMREAD_UNCHANGED).reshape(image.shape)
    return decoded[..., ::-1].astype(np.float32)


class Scenes:
    """Draws scenes from the training images, or from the few that are held out."""

    def __init__(self, data: Path, held_out: bool = False) -> None:
        paths = sorted((data / FOLDER).glob("*.png"))
        if not paths:
            raise FileNotFoundError(f"no images in {data / FOLDER}")
        chosen = [path for path in paths if (path.stem in _HELD_OUT) == held_out]
        images = [cv2.imread(str(path), cv2.IMREAD_COLOR_RGB) for path in chosen]
        if not held_out:
            images += [
                np.atleast_3d(getattr(bundled, name)()) * np.ones(3, "u1") for name in BUNDLED
            ]
        self._images = [_resized(image, zoom) for image in images for zoom in _ZOOMS]
        # Blank images teach little, and images of vivid toys are many.
        detail = [np.abs(np.diff(p[..., 1].astype("f4"))).clip(0, 12).mean() for p in self._images]
        vivid = [np.ptp(image[::4, ::4], axis=2).mean() for image in self._images]
        shares = (1 + np.array(detail, float)) / (60 + np.array(vivid))
        shares *= np.sqrt([image.size for image in self._images])
        self._shares = shares / shares.sum()

    def photograph(
        self, rng: np.random.Generator, side: int, zoom: float = 1, night: float = 0.06
    ) -> np.ndarray:
        """Return a scene, enlarged by `zoom`: large photographs are softer, pixel for pixel.

        `night` is the chance that it is dark, with lamps in it.
        """
        small = max(round(side / zoom), 8)
        scene = self._dead_leaves(rng, small) if rng.random() < 0.06 else self._crop(rng, small)
        if small != side:
            scene = cv2.resize(scene, (side, side), interpolation=cv2.INTER_CUBIC)
        if rng.random() < 0.4:
            scene = scene[..., rng.permutation(3)]
        luma = cv2.transform(scene, np.array([[0.3, 0.59, 0.11]]))[..., None]
        colour = (scene - luma) * min(rng.uniform(0.2, 1.2), 1)
        if rng.random() < 0.7:  # most files store colour at half the resolution
            colour = blur(colour, rng.uniform(0.6, 1.5))
        if rng.random() < 0.3:
            luma = luma + rng.uniform(0.2, 1) * (luma - blur(luma, rng.uniform(0.6, 1.3)))
        contrast = min(rng.uniform(0.55, 1.3), 1)
        scene = ((luma + colour) * contrast + (1 - contrast) * rng.uniform(0, 200)).clip(0, 255)
        if rng.random() < night:
            scene = _at_night(scene, rng)
        return through_jpeg(scene, rng.uniform(75, 98)) if rng.random() < 0.25 else scene

    def specimen(self, rng: np.random.Generator, side: int) -> np.ndarray:
        """Return what a microscope might see, ``[side, side, 1]`` from 0 to 1."""
        parts = [_fibres, _spots, _cells, _cells, self._tissue]
        scene = np.zeros((side, side), np.float32)
        for index in rng.choice(len(parts), rng.integers(1, 4)):
            part = parts[index](rng, side)
            scene += part / (part.max() + 1e-6) * log_uniform(rng, 0.2, 1)
        scene *= np.exp(rng.uniform(0, 0.6) * smooth_field(rng, side))
        haze = cv2.resize(blur(scene[::4, ::4], rng.uniform(1, 4)), (side, side))
        scene = blur(scene, log_uniform(rng, 0.6, 3)) + log_uniform(rng, 0.05, 3) * haze
        ground = log_uniform(rng, 0.003, 0.4)
        return (ground + (1 - ground) * scene / (scene.max() + 1e-6))[..., None]

    def _crop(self, rng: np.random.Generator, side: int) -> np.ndarray:
        image = self._images[rng.choice(len(self._images), p=self._shares)]
        if min(image.shape[:2]) < side:
            more = [max(side - size, 0) for size in image.shape[:2]]
            image = cv2.copyMakeBorder(image, 0, more[0], 0, more[1], cv2.BORDER_REFLECT)
        top, left = rng.integers(np.subtract(image.shape[:2], side - 1))
        crop = np.rot90(image[top : top + side, left : left + side], int(rng.integers(4)))
        return np.ascontiguousarray(crop[:: rng.choice([-1, 1])], np.float32)

    def _tissue(self, rng: np.random.Generator, side: int) -> np.ndarray:
        return (self._crop(rng, side)[..., 1] / 255) ** rng.uniform(1, 3)

    def _dead_leaves(self, rng: np.random.Generator, side: int) -> np.ndarray:
        """Return shapes of all sizes that hide each other, some of them striped."""
        palette = self._crop(rng, side)
        canvas = cv2.resize(palette, None, fx=2, fy=2)
        for radius in np.sort(2 * side / 3 / np.sqrt(rng.uniform(1, 900, 150)))[::-1]:
            colour, centre = palette[tuple(rng.integers(side, size=2))], rng.uniform(0, 2 * side, 2)
            box = centre, 2 * radius * np.exp(rng.normal(0, 0.7, 2)), rng.uniform(0, 180)
            if rng.random() < 0.5:
                cv2.ellipse(canvas, box, colour.tolist(), -1)
                continue
            corners = cv2.boxPoints(box)
            step = (corners[1] - corners[0]) * rng.uniform(1.5, 3)
            for repeat in range(rng.integers(3, 12) if rng.random() < 0.15 else 1):
                cv2.fillConvexPoly(canvas, (corners + repeat * step).astype("i4"), colour.tolist())
        leaves = cv2.resize(blur(canvas, rng.uniform(0.5, 1.4)), (side, side))
        return leaves + rng.uniform(0, 0.4) * (self._crop(rng, side) - 110)


def _resized(image: np.ndarray, zoom: float) -> np.ndarray:
    from PIL import Image

    size = round(image.shape[1] * zoom), round(image.shape[0] * zoom)
    return np.array(Image.fromarray(image).resize(size, Image.Resampling.LANCZOS))


def _at_night(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Dim a scene, and put in a few lamps that burn out."""
    side, lamps = len(scene), np.zeros(scene.shape[:2], np.float32)
    for _ in range(rng.integers(1, 4)):
        radius = round(side * log_uniform(rng, 0.01, 0.2))
        cv2.circle(lamps, rng.integers(side, size=2).tolist(), radius, 1, -1)
    lamps = blur(lamps, rng.uniform(0.6, 2)) + rng.uniform(0, 0.6) * blur(lamps, rng.uniform(3, 8))
    light = lamps[..., None] * rng.uniform(230, 400, 3).astype(np.float32)
    return (scene * log_uniform(rng, 0.08, 0.5) + rng.uniform(0, 20) + light).clip(0, 255)


def _fibres(rng: np.random.Generator, side: int) -> np.ndarray:
    canvas = np.zeros((3, side, side), np.uint8)
    heading, disorder, bend = (
        rng.uniform(0, 7),
        log_uniform(rng, 0.1, 3),
        log_uniform(rng, 0.02, 0.6),
    )
    pace = log_uniform(rng, 1, 10)
    for index in range(round(log_uniform(rng, 5, 150))):
        angles = rng.normal(heading, disorder) + rng.normal(0, bend, 16).cumsum()
        path = rng.uniform(0, side, 2) + pace * np.c_[np.cos(angles), np.sin(angles)].cumsum(0)
        shade, width = int(rng.integers(30, 255)), 1 + int(rng.exponential(0.7))
        cv2.polylines(canvas[index % 3], [(16 * path).astype("i4")], False, shade, width, 16, 4)
    return canvas.sum(0, np.float32)


def _spots(rng: np.random.Generator, side: int) -> np.ndarray:
    canvas, count = np.zeros((side, side), np.float32), round(log_uniform(rng, 5, 1500))
    canvas[tuple(rng.integers(side, size=(2, count)))] = rng.exponential(size=count)
    return blur(canvas, log_uniform(rng, 0.6, 4))


def _cells(rng: np.random.Generator, side: int) -> np.ndarray:
    outline = smooth_field(rng, side, round(log_uniform(rng, 3, 14))) - rng.uniform(-0.5, 1)
    edge = np.tanh(outline * log_uniform(rng, 2, 30))
    grain = smooth_field(rng, side, round(side / log_uniform(rng, 2.5, 16)))
    body = 1 - edge**2 if rng.random() < 0.2 else 1 + edge
    return body * np.exp(log_uniform(rng, 0.03, 0.6) * grain)
