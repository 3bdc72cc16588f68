"""Show a pair as other cameras might have taken it: scale, slant, blur, exposure, noise, JPEG."""

from dataclasses import replace

import cv2
import numpy as np

from benchmarks._stereo_scenes import Pair
from training.stereo.pairs.randomness import Random, log_uniform, waves


def reframed(pair: Pair, random: Random) -> Pair:
    """Scale the pair, perhaps turn it upside down, and perhaps slant the whole scene."""
    is_small = pair.left.shape[1] < 500
    zoom = log_uniform(random, *(0.85, 1.4) if is_small else (0.6, 1))
    zoom = 1 if random.random() < 0.35 else zoom
    rows = slice(None, None, random.choice([1, 1, 1, -1]))

    def scaled(image: np.ndarray, method: int) -> np.ndarray:
        size = round(image.shape[1] * zoom), round(image.shape[0] * zoom)
        return cv2.resize(image.astype(np.float32), size, interpolation=method)[rows]

    smooth = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    left, right = scaled(pair.left, smooth), scaled(pair.right, smooth)
    masks = {name: scaled(mask, cv2.INTER_NEAREST_EXACT) > 0 for name, mask in pair.masks.items()}
    rough = scaled(pair.truth, cv2.INTER_NEAREST_EXACT)
    with np.errstate(invalid="ignore"):
        fine = scaled(pair.truth, cv2.INTER_LINEAR)
        truth = np.where(abs(fine - rough) < 0.5, fine, rough) * (
            left.shape[1] / pair.left.shape[1]
        )
    height, width = truth.shape
    slant = random.uniform(0, 0.12) * (random.random() < 0.25)
    if slant:
        shear, border = np.array([[1, -slant, 0], [0, 1, 0]]), cv2.BORDER_REFLECT
        right = cv2.warpAffine(right, shear, (width, height), None, cv2.INTER_CUBIC, border)
        truth += slant * np.arange(height)[:, None]
        masks["nonocc"] &= truth <= np.arange(width)
    return Pair(
        pair.name, left, right, truth, masks, int(pair.max_disparity * zoom + slant * height)
    )


def photographed(pair: Pair, random: Random, is_rendered: bool, is_dim: bool) -> Pair:
    """Return the pair in bytes. A real pair has flaws of its own, so it often gets no more."""
    is_kept = not is_rendered and not is_dim and random.random() < 0.6
    is_grey = random.random() < 0.25
    exposure = random.uniform(0.25, 0.7) if is_dim else random.choice([1, 1, 1, 1.3, 1.7])
    noise = random.uniform(1.5, 4.5) if is_dim else log_uniform(random, 0.2, 1.6)
    blur = random.choice([0, 0, 0, 0.5, 0.5, 1])
    compressed = 0.6 if is_dim else 0.4 if pair.name == "street" else 0.1
    jpeg = random.integers(65, 97) if random.random() < compressed else 0
    mismatch = random.choice([0.01, 0.02, 0.06, 0.15])
    grain = random.choice([0, 0, 0.5, 0.8])  # demosaicing and rectifying smooth the noise
    shape = pair.left.shape[:2]
    y, x = np.indices(shape, np.float32) / max(shape)
    vignette = 1 - random.uniform(0, 0.5) * ((x - x.mean()) ** 2 + (y - y.mean()) ** 2)
    fixed = random.standard_normal(shape, np.float32) * noise * random.choice([0, 0, 0.3])
    views = []
    for view in pair.left, pair.right:
        view = np.atleast_3d(view).astype(np.float32).clip(0, None)
        view = view.mean(2, keepdims=True) if is_grey else view
        if not is_kept:
            view = _blurred(view, blur + abs(random.normal(0, 0.4 if is_dim else 0.2)))
            light = vignette * (1 + waves(shape, 150, random) * mismatch / 6)
            gain, gamma = np.exp(random.normal(0, mismatch, 2)).tolist()
            view = (view / 255) ** gamma * (light * float(255 * exposure * gain))[..., None]
            speckle = _blurred(random.standard_normal(view.shape, np.float32), grain)
            view += speckle * (noise / speckle.std()) * np.sqrt(0.5 + view / 200) + fixed[..., None]
        view = np.rint(view).clip(0, 255).astype(np.uint8)
        if jpeg and not is_kept:
            stored = cv2.imencode(".jpg", view, [cv2.IMWRITE_JPEG_QUALITY, int(jpeg)])[1]
            view = np.asarray(cv2.imdecode(stored, cv2.IMREAD_UNCHANGED))
        views.append(view)
    return replace(pair, left=views[0], right=views[1])


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    return np.atleast_3d(cv2.GaussianBlur(image, (0, 0), sigma)) if sigma > 0.25 else image
