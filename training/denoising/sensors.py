"""Simulated sensors. Each returns a noisy ``[H, W, C]`` shot and the image without the noise."""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.special import ndtr

from sbp_vision.denoising._noise.colour import colour_axes
from training.denoising.scenes import Scenes, blur, log_uniform, smooth_field, through_jpeg

Shot = tuple[np.ndarray, np.ndarray]
Sensor = Callable[[Scenes, np.random.Generator, int, int], Shot]

_TO_GREY = np.array([[0.299, 0.587, 0.114]])


def scene_in(
    scenes: Scenes, rng: np.random.Generator, side: int, channels: int, zoom: float = 1
) -> np.ndarray:
    return in_channels(scenes.photograph(rng, side, zoom), channels)


def in_channels(scene: np.ndarray, channels: int) -> np.ndarray:
    return scene if channels == 3 else cv2.transform(scene, _TO_GREY)[..., None]


def channels_first(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(image, 2, 0), np.float32)


def normal(rng: np.random.Generator, like: np.ndarray) -> np.ndarray:
    return rng.standard_normal(like.shape, np.float32)


def camera(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Photons on a Bayer mosaic, demosaicked and tone-mapped; often smoothed and compressed too."""
    scene = scenes.photograph(rng, side, log_uniform(rng, 1, 6))
    saturation = rng.uniform(1, 1.9)
    to_rgb = saturation * np.eye(3) - (saturation - 1) * rng.dirichlet((4, 4, 4), 3)
    to_rgb *= rng.uniform(1.2, 2.4), 1, rng.uniform(1.2, 2.4)  # the white balance
    toe, punch = log_uniform(rng, 0.002, 0.04), rng.uniform(0, 0.9)
    black, white = toe ** (1 / 2.2), (1 + toe) ** (1 / 2.2)
    shade = (scene * (log_uniform(rng, 0.25, 1.2) / 255)).clip(0, 1)
    light = cv2.transform((shade * (white - black) + black) ** 2.2 - toe, np.linalg.inv(to_rgb))
    raw = light[..., 1].copy()
    raw[::2, ::2], raw[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    demosaic = rng.choice([cv2.COLOR_BayerRGGB2RGB, cv2.COLOR_BayerRGGB2RGB_EA, -1, -1])
    is_finished = rng.random() < 0.5
    gain = log_uniform(rng, 5e-5, 3e-3) if is_finished else log_uniform(rng, 1e-4, 1.2e-2)

    def develop(raw: np.ndarray) -> np.ndarray:
        linear = cv2.transform(_demosaic(raw, demosaic), to_rgb)
        tone = ((linear.clip(0, 1) + toe) ** (1 / 2.2) - black) / (white - black)
        return 255 * (tone + punch * (tone * tone * (3 - 2 * tone) - tone))

    deviation = np.sqrt(gain * raw.clip(0) + (gain * log_uniform(rng, 0.4, 4)) ** 2)
    noisy = raw + deviation * normal(rng, raw)
    shot = develop(noisy.clip(0) if rng.random() < 0.3 else noisy), develop(raw)
    if is_finished:
        shot = _finish(shot, rng, 255 * gain**0.5)
    if channels == 1:
        shot = (
            cv2.transform(shot[0], _TO_GREY)[..., None],
            cv2.transform(shot[1], _TO_GREY)[..., None],
        )
    if is_finished and rng.random() < 0.75:
        return through_jpeg(shot[0], rng.uniform(80, 100), rng.random() < 0.4), shot[1]
    return np.rint(shot[0]), shot[1]


def _demosaic(raw: np.ndarray, method: int) -> np.ndarray:
    """Demosaic by one of OpenCV's methods or, for −1, with each colour's detail added to all."""
    stored = np.rint((raw + 0.2) * 40_000).clip(0, 65535).astype(np.uint16)
    code = cv2.COLOR_BayerRGGB2RGB if method < 0 else method
    linear = cv2.cvtColor(stored, code) / np.float32(40_000) - 0.2
    if method < 0:
        cross = np.zeros((5, 5), np.float32)
        cross[2, ::2] = cross[::2, 2] = -1 / 8
        cross[2, 2] = 1 / 2
        detail = np.repeat(cv2.filter2D(raw, -1, cross)[..., None], 3, 2)
        detail[::2, ::2, 0] = detail[1::2, 1::2, 2] = detail[::2, 1::2, 1] = detail[
            1::2, ::2, 1
        ] = 0
        linear += detail
    return linear


def _finish(shot: Shot, rng: np.random.Generator, strength: float) -> Shot:
    """Smooth and sharpen as a camera does, which leaves less noise in flat parts than at edges."""
    sharpening, smoothing = rng.uniform(0, 1.5), max(rng.uniform(-0.4, 0.8), 0)
    luma_blur, colour_blur = rng.uniform(0.2, 0.9), log_uniform(rng, 0.4, 3)

    def process(image: np.ndarray) -> np.ndarray:
        planes = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
        luma = blur(planes[..., 0], luma_blur)
        if smoothing:
            luma += smoothing * (cv2.bilateralFilter(luma, 5, strength, 1.5) - luma)
        planes = blur(planes, colour_blur)
        planes[..., 0] = luma + sharpening * (luma - blur(luma, 1.2))
        return planes

    noisy, clean = map(process, shot)
    noisy[..., 1:] += max(rng.uniform(-0.6, 0.9), 0) * (clean - noisy)[..., 1:]
    noisy, clean = (cv2.cvtColor(part, cv2.COLOR_YCrCb2RGB).clip(0, 255) for part in (noisy, clean))
    return noisy, clean


def microscope(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Few photons, multiplied and read out; at times spread over neighbours, and clipped."""
    if rng.random() < 0.2:
        light = (scene_in(scenes, rng, side, channels, log_uniform(rng, 1, 3)) / 255).clip(0)
    else:
        light = np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
    peak = log_uniform(rng, 4, 400)
    counts = rng.poisson(light * peak).astype(np.float32)
    if rng.random() < 0.5:  # a multiplier's gain differs from photon to photon
        excess = rng.uniform(0.1, 1)
        counts = rng.standard_gamma(counts / excess, dtype=np.float32) * excess
    is_read_limited = rng.random() < 0.3
    read = peak**0.5 * rng.uniform(0.3, 2) if is_read_limited else log_uniform(rng, 0.05, 2)
    noise = counts - light * peak + read * normal(rng, light)
    if rng.random() < (0.6 if is_read_limited else 0.25):
        noise = _correlated(noise, rng)
    gain, offset = log_uniform(rng, 80, 330) / peak, rng.uniform(0, 20)
    clean = light * peak * gain + offset
    noisy = np.rint(clean + gain * noise)
    return (noisy, clean) if rng.random() < 0.3 else (noisy.clip(0, 255), clean.clip(0, 255))


def photon_counter(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """A confocal microscope's black ground, on which only the specimen itself shows any noise."""
    light = np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
    light *= np.exp(rng.uniform(0, 0.6) * blur(normal(rng, light), rng.uniform(0.8, 2)))
    light = (light - np.quantile(light, rng.uniform(0.05, 0.6))).clip(0)
    light = light / (light.max() + 1e-6) + log_uniform(rng, 1e-4, 1e-2)
    peak, excess = log_uniform(rng, 8, 300), rng.uniform(0.05, 1)
    counts = rng.standard_gamma(rng.poisson(light * peak) / excess) * excess
    noise = (counts - light * peak + log_uniform(rng, 0.02, 0.4) * normal(rng, light)).astype("f4")
    if rng.random() < 0.2:
        noise = _correlated(noise, rng)
    gain = log_uniform(rng, 100, 400) / peak
    clean = light * peak * gain + rng.uniform(0, 12)
    return np.rint(clean + gain * noise).clip(0, 255), clean.clip(0, 255)


def dim_microscope(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Read noise drowns the specimen, and is clipped at black before it is interpolated."""
    light = np.dstack([scenes.specimen(rng, side) for _ in range(channels)]) ** rng.uniform(1, 1.5)
    light = light * log_uniform(rng, 2, 30) + rng.uniform(0, 2)  # in units of the read noise
    spread = np.sqrt(1 + light * log_uniform(rng, 0.01, 0.5))
    ratio = light / spread
    clean = light * ndtr(ratio) + spread * np.exp(-(ratio**2) / 2) / (2 * np.pi) ** 0.5
    noise = ((light + spread * normal(rng, light)).clip(0) - clean).astype(np.float32)
    noise = _correlated(noise, rng) + rng.uniform(0, 0.15) * normal(rng, noise[:, :1])
    clean[rng.random(clean.shape) < rng.choice([0, 1e-4])] += 2 * clean.max()  # hot pixels
    gain = log_uniform(rng, 60, 300) / np.quantile(clean, 0.999)
    return np.rint(gain * (clean + noise)).clip(0, 255), (gain * clean).clip(0, 255)


def retouching_camera(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """A camera's own denoiser has left coarse noise, and more of it where the scene has detail."""
    clean = scenes.photograph(rng, side, log_uniform(rng, 1, 4))
    clean = blur(clean, rng.uniform(0.4, 1)) * rng.uniform(0.4, 1)
    white, planes = normal(rng, clean), []
    for plane, radius in enumerate((rng.uniform(0.5, 0.9), *[log_uniform(rng, 0.8, 2.5)] * 2)):
        noise = blur(white[..., plane], radius)
        noise += rng.uniform(0, 1.5) * blur(white[..., plane], radius * rng.uniform(2, 4))
        planes.append(noise / noise.std())
    balance = np.array([1, *np.exp(rng.normal(-0.5, 0.4) + rng.normal(0, 0.2, 2))])
    sigma, luma = log_uniform(rng, 2.5, 14), clean.mean(2)
    detail = blur(np.abs(blur(luma, 0.7) - blur(luma, 2)), rng.uniform(1, 3))[..., None]
    strength = 1 - rng.uniform(0.1, 0.55) / (1 + (detail / (sigma * rng.uniform(0.1, 0.4))) ** 2)
    strength = strength * (0.15 + clean.clip(0) / 128) ** rng.uniform(-0.5, 0.4)
    noise = sigma * strength * cv2.transform(np.dstack(planes), colour_axes(3).T * balance)
    noisy = through_jpeg(clean + noise, rng.uniform(88, 100), rng.random() < 0.6)
    if channels == 1:
        noisy, clean = (cv2.transform(part, _TO_GREY)[..., None] for part in (noisy, clean))
    return np.rint(noisy), clean


def compressed(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """White noise that has been through JPEG."""
    clean = scene_in(scenes, rng, side, channels, max(rng.uniform(-1, 2.5), 1))
    noisy = clean + log_uniform(rng, 4, 40) * normal(rng, clean)
    return through_jpeg(noisy, rng.uniform(40, 96), rng.random() < 0.2), clean


def grain(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Gaussian noise of any spectrum, colour and dependence on brightness, as film has."""
    clean = scene_in(scenes, rng, side, channels, log_uniform(rng, 1, 3))
    noise = normal(rng, clean)
    if rng.random() < 0.7:
        noise = _correlated(noise, rng)
        noise /= noise.std()
    if channels == 3:
        balance = np.array([1, *np.exp(rng.normal(-0.5, 1) + rng.normal(0, 0.15, 2))])
        noise = cv2.transform(noise, colour_axes(3).T * balance / balance.max())
    noise *= (0.03 + clean.clip(0) / 128) ** rng.uniform(-0.2, 0.7)
    return np.rint(clean + log_uniform(rng, 3, 35) * noise).clip(0, 255), clean


def white(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    clean = scene_in(scenes, rng, side, channels)
    return clean + log_uniform(rng, 4, 45) * normal(rng, clean), clean


def monochrome_grain(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """One grain in all channels, as film has, and as is added to renders."""
    clean = scene_in(scenes, rng, side, channels, max(rng.uniform(-2, 2.5), 1))
    noise = normal(rng, clean[..., :1])
    if rng.random() < 0.45:
        noise = _correlated(noise, rng)
        noise /= noise.std()
    if rng.random() < 0.3:
        noise = noise * (0.05 + clean.clip(0) / 128) ** rng.uniform(-0.2, 1)
    noisy = clean + log_uniform(rng, 4, 35) * noise
    if rng.random() < 0.2:
        return through_jpeg(noisy, rng.uniform(75, 98)), clean
    return noisy if rng.random() < 0.25 else np.rint(noisy).clip(0, 255), clean


def shaded(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Noise that varies across the frame, as after flat-fielding, or in parallel MRI."""
    clean = scene_in(scenes, rng, side, channels, max(rng.uniform(-2, 3), 1))
    if channels == 1 and rng.random() < 0.2:
        clean = 255 * scenes.specimen(rng, side)
    down, across = np.linspace(-1, 1, side, dtype=np.float32) + rng.normal(0, 0.2, (2, 1))
    shape = (
        np.minimum(np.hypot(down[:, None], across), rng.uniform(0.9, 2)) ** rng.uniform(1, 3),
        down[:, None] * rng.normal() + across * rng.normal(),
        smooth_field(rng, side, int(rng.integers(2, 5))),
    )[rng.integers(3)] * (1 if rng.random() < 0.75 else -1)
    level = 1 + log_uniform(rng, 0.7, 5) * (shape - shape.min()) / np.ptp(shape)
    noise = normal(rng, clean)
    if rng.random() < 0.3:
        noise = _correlated(noise, rng)
    noise *= level[..., None]
    noisy = clean + noise * (log_uniform(rng, 4, 35) / noise.std())
    return noisy if rng.random() < 0.5 else np.rint(noisy).clip(0, 255), clean


def skewed(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Noise of zero mean with a long tail on one side, over a faint scene or none."""
    if rng.random() < 0.3:
        clean = scene_in(scenes, rng, side, channels)
    else:
        clean = np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
        clean = 60 + clean * max(rng.uniform(-50, 150), 0)
    tail = rng.standard_exponential(clean.shape, np.float32) - 1
    noise = tail * float(rng.choice([-1, 1])) + rng.uniform(0.1, 1.2) * normal(rng, clean)
    return clean + log_uniform(rng, 6, 30) * noise, clean


def few_photons(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """From one photon in fifty pixels to a few in each, with little or no read noise."""
    if rng.random() < 0.25:
        light = scene_in(scenes, rng, side, channels, log_uniform(rng, 1, 3)).clip(1)
    else:
        light = np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
        light = light ** rng.uniform(1, 2)
    light = light * (log_uniform(rng, 0.02, 3) / light.mean())
    counts = rng.poisson(light).astype(np.float32)
    if rng.random() < 0.3:
        excess = rng.uniform(0.1, 1)
        counts = rng.standard_gamma(counts / excess, dtype=np.float32) * excess
    if rng.random() < 0.3:
        counts += log_uniform(rng, 0.02, 0.4) * normal(rng, counts)
    gain = 40 / float(light.mean()) ** 0.5
    return gain * counts, gain * light


def _correlated(noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    across, down = np.full(2, log_uniform(rng, 0.35, 1.1))
    if rng.random() < 0.25:  # a scanner's amplifier smears along the line
        across, down = rng.permutation([across, 0.1])
    spread = cv2.GaussianBlur(noise, (9, 9), sigmaX=across, sigmaY=down).reshape(noise.shape)
    spread += log_uniform(rng, 0.01, 0.5) * noise
    if rng.random() < 0.5:
        spread += rng.uniform(0, 1) * blur(noise, rng.uniform(1.2, 3))
    return spread * float(noise.std() / spread.std()) ** 0.5


def merged_share(rng: np.random.Generator, side: int) -> np.ndarray:
    """Return what is left of the noise where some neighbouring frames could be averaged."""
    agreement = np.tanh(2 * smooth_field(rng, side, int(rng.integers(4, 30))) + rng.uniform(0, 2))
    return (1 + rng.uniform(0.5, 4) * (1 + agreement)) ** -0.5
