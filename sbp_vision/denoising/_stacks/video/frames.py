"""A video's frames, through the stack pipeline and back.

A frame of subsampled YUV is two images: its luma, and its colour with a luma of the same size to
guide it. Both follow the luma's motion. The two fields of an interlaced frame are two videos.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import cv2
import numpy as np

from ..._assumed_noise import with_strength
from ..._checks import unit_warnings
from ..._noise.brightness import FLAT
from ..._noise.colour import colour_axes, mix
from ..._noise.level_map import LevelMap
from ..._noise.measure import measure_noise
from ..._noise.model import Noise
from ..._noise.spectrum import WHITE, floored, overall
from ..._options import Denoised, DenoiseOptions
from ..._regions import Region
from ..constants import CODEC_NOISE
from ..estimate import Plane
from ..jobs import with_progress
from ..motion import Track
from ..windows import denoise_images, plan_windows
from .noise import Differences, FrameNoise, band_centres, coarse_flow, differences, steady_noise

#: Luma and any two colour planes, or red, green and blue; then perhaps alpha.
Frame = tuple[np.ndarray, ...]

_MAP_CELL = 4  # pixels along a cell of the map of the noise's level
_NEAR_EVERY = 3  # frames, of which one is compared with the next; a codec's patterns are even


class FrameLayout(NamedTuple):
    """What the planes of a video's frames hold."""

    is_rgb: bool
    is_interlaced: bool
    #: The largest code.
    white: int


class DenoisedFrame(NamedTuple):
    planes: Frame
    #: Luma's noise, in codes.
    sigma: float


def denoise_frames(
    frames: Iterable[Frame], layout: FrameLayout, count: int, options: DenoiseOptions
) -> Generator[DenoisedFrame, None, None]:
    """Yield each frame's result. `count` is only for the progress, and need not be exact."""
    return with_progress(_results(iter(frames), layout, options), count)


def _results(
    frames: Iterator[Frame], layout: FrameLayout, options: DenoiseOptions
) -> Generator[DenoisedFrame, None, None]:
    if (first := next(frames, None)) is None:
        return
    fields = 2 if layout.is_interlaced and min(map(len, first)) > 1 else 1
    waiting: deque[Frame] = deque()
    frames = _remembered(chain([first], frames), waiting)

    def images() -> Iterator[Plane]:
        for frame, noise in _with_noise(frames, fields, layout, options.sigma):
            for field in range(fields):
                planes = _luma_and_colour(frame, field, fields, layout)
                yield from _images(planes, noise, layout, options)

    sample = [_as_image(part) for part in _parts(_luma_and_colour(first, 0, fields, layout))]
    ahead = CODEC_NOISE.ahead + 3 * CODEC_NOISE.lag + 2 * options.workers
    held = (ahead + 8) * sum(plane.nbytes for plane in first)
    floats = replace(options, sigma_map=None, keeps_faint_sources=False)
    windows = plan_windows("TI", (None, fields * len(sample)), sample[0], floats, held)
    with closing(denoise_images(images(), windows)) as results:
        while all(parts := [list(islice(results, len(sample))) for _ in range(fields)]):
            yield _assembled(waiting.popleft(), parts, layout)


def _remembered(frames: Iterator[Frame], waiting: deque[Frame]) -> Iterator[Frame]:
    """Yield the frames, and queue each. `itertools.tee` would hold them in batches of 57."""
    for frame in frames:
        waiting.append(frame)
        yield frame


def _luma_and_colour(
    frame: Frame, field: int, fields: int, layout: FrameLayout
) -> list[np.ndarray]:
    """Return a field's luma; if colour is subsampled, luma at its size; and any colour planes."""
    planes = [plane[field::fields].astype(np.float32) for plane in frame[: _measured(frame)]]
    if layout.is_rgb:
        return list(mix(colour_axes(3), np.array(planes)))
    if planes[-1].shape != planes[0].shape:
        size = planes[1].shape[::-1]
        planes.insert(1, cv2.resize(planes[0], size, interpolation=cv2.INTER_AREA))
    return planes


def _measured(frame: Frame) -> int:
    return 3 if len(frame) > 2 else 1


def _parts(planes: Sequence[np.ndarray]) -> list[Sequence[np.ndarray]]:
    return [planes[:1], planes[1:]] if len(planes) == 4 else [planes]


def _as_image(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the channels whose luma and colour differences, to the denoiser, are these planes."""
    return np.moveaxis(mix(colour_axes(len(planes)).T, np.array(planes)), 0, 2)


def _with_noise(
    frames: Iterator[Frame], fields: int, layout: FrameLayout, sigma: float | None
) -> Iterator[tuple[Frame, FrameNoise | None]]:
    """Yield each frame with the noise of those around it, unless that is given."""
    if sigma is not None:
        yield from ((frame, None) for frame in frames)
        return
    waiting: deque[Frame] = deque()
    compared = _compared(_remembered(frames, waiting), fields, layout)
    around = deque(islice(compared, CODEC_NOISE.ahead), CODEC_NOISE.behind + CODEC_NOISE.ahead + 1)
    while waiting:
        around.extend(islice(compared, 1))
        near, far = ([each for is_far, each in around if each and is_far == x] for x in (0, 1))
        yield waiting.popleft(), steady_noise(near, far)


def _compared(
    frames: Iterator[Frame], fields: int, layout: FrameLayout
) -> Iterator[tuple[bool, Differences | None]]:
    """Yield each frame's differences from the next frame or a far one, and which that was."""
    run = deque(islice(frames, CODEC_NOISE.lag + 1))
    number = 0
    while len(run) > 1:
        is_far = len(run) > CODEC_NOISE.lag and number % _NEAR_EVERY != 1
        planes = partial(_luma_and_colour, field=number % fields, fields=fields, layout=layout)
        own, other, guess = planes(run[0]), planes(run[1]), None
        if is_far:
            other, guess = planes(run[-1]), CODEC_NOISE.lag * coarse_flow(own[0], other[0])
        yield is_far, differences(own, other, _luma_white(layout), guess)
        run.popleft()
        run.extend(islice(frames, 1))
        number += 1


def _luma_white(layout: FrameLayout) -> float:
    return layout.white * (3**0.5 if layout.is_rgb else 1)


def _images(
    planes: list[np.ndarray], found: FrameNoise | None, layout: FrameLayout, options: DenoiseOptions
) -> Iterator[Plane]:
    """Yield a field's images. Where neither the caller nor the frames tell the noise, each does."""
    spectra, factors, track = None, None, Track()
    if options.sigma is not None:
        spectra = np.tile(WHITE * options.sigma, (len(planes), 1))
        if len(planes) == 4:  # a mean of several pixels has less noise
            spectra[1] *= (planes[1].size / planes[0].size) ** 0.5
        if options.sigma_map is not None:
            factors = options.sigma_map.level_map().factors.mean(0)
    elif found is not None:
        spectra, size = found.spectra, [-(-side // _MAP_CELL) for side in planes[0].shape[::-1]]
        brightness = cv2.blur(cv2.resize(planes[0], size, interpolation=cv2.INTER_AREA), (3, 3))
        deviations = np.interp(brightness, band_centres(_luma_white(layout)), found.bands**0.5)
        factors = deviations.astype(np.float32)
    for index, part in enumerate(_parts(planes)):
        image, noise = _as_image(part), None
        if spectra is not None:
            noise = _noise(image, spectra[index : index + len(part)], factors)
            noise = with_strength(noise, options.strength)
        yield Plane(image, None, noise, track, follows=index > 0)


def _noise(image: np.ndarray, spectra: np.ndarray, factors: np.ndarray | None) -> Noise:
    sigma = float(np.sqrt(np.mean(np.square(overall(spectra)))))
    with unit_warnings(False):
        white = measure_noise(Region(image, None), "gaussian", sigma)
    if white.is_exact:
        return white
    level_map = None if factors is None else LevelMap(factors, (image.shape[0], image.shape[1]))
    return replace(
        white,
        spectra=floored(spectra / sigma),
        curve=FLAT,
        level_map=level_map,
        clipped=(False, False),
        fence=None,
    )


def _assembled(noisy: Frame, fields: list[list[Denoised]], layout: FrameLayout) -> DenoisedFrame:
    planes = [np.empty_like(plane) for plane in noisy[: _measured(noisy)]]
    for field, results in enumerate(fields):
        parts = [np.moveaxis(result.image, 2, 0) for result in results]
        if not layout.is_rgb:
            parts = [mix(colour_axes(len(part)), part) for part in parts]
        values = [*parts[0], *(parts[1][1:] if parts[1:] else ())]
        for plane, clean in zip(planes, values, strict=True):
            plane[field :: len(fields)] = np.rint(clean).clip(0, layout.white)
    return DenoisedFrame((*planes, *noisy[len(planes) :]), fields[0][0].sigma or 0.0)
