"""A codec's noise, from the differences between frames.

One frame cannot tell such noise from the scene, since the codec has taken its finest part and made
the rest into blotches. But the scene persists from frame to frame, and the noise does not. So a
frame is compared with later ones, along the optical flow, in its flattest blocks: there an error
of the flow adds least. A codec also copies noise into the next frames. How much the difference
still grows from the next frame to a far one says how much is hidden that way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._noise.spectrum import BLOCK, RING_SIZES, RINGS, overall, ring_powers
from ..constants import CODEC_NOISE, FUSION
from ..motion import dense_flow, flow_reduction

#: Pixels. Blocks lie across the codec's own, so that they show its block edges.
_GRID_OFFSET = 3
_NOTHING = 0.01  # squared codes, in a whole block
_IN_BLOCK = np.indices((BLOCK, BLOCK), np.float32).reshape(2, -1)
_DETAIL = RING_SIZES * (np.arange(RINGS) > 0)  # the coefficients that a block's mean leaves


class Differences(NamedTuple):
    """Between two frames. Each is NaN where too few blocks tell."""

    #: ``[planes, RINGS]``: the noise's power, if the two frames' noise is independent.
    powers: np.ndarray
    #: For each band of brightness, luma's power as a share of its mean.
    bands: np.ndarray


class FrameNoise(NamedTuple):
    #: ``[planes, RINGS]``, in the planes' units.
    spectra: np.ndarray
    #: Luma's variance in each band of brightness, as a share of its mean.
    bands: np.ndarray


def band_centres(white: float) -> np.ndarray:
    """The bands narrow towards black, where a sensor's noise changes fastest."""
    return np.square((np.arange(CODEC_NOISE.bands) + 1.0) / (CODEC_NOISE.bands + 0.5)) * white


def differences(
    first: Sequence[np.ndarray],
    second: Sequence[np.ndarray],
    white: float,
    guess: np.ndarray | None = None,
) -> Differences | None:
    """Compare two frames' planes, luma first, given any `guess` at the flow between them.

    Returns None if they are the same, or show no one scene.
    """
    if np.array_equal(first[0], second[0]):
        return None
    flow = coarse_flow(first[0], second[0], guess)
    powers, bands = np.full((len(first), RINGS), np.nan), np.full(CODEC_NOISE.bands, np.nan)
    for index, pair in enumerate(zip(first, second, strict=True)):
        one, two = _matched_blocks(*pair, flow, first[0].shape)
        brightness = (one + two).mean((1, 2)) / 2
        changes, detail = ring_powers(one - two) / 2, ring_powers(one + two) @ _DETAIL / 2
        # A border, a title or a burnt-out sky has no noise at all, and says nothing of the rest.
        live = detail > _NOTHING
        if live.sum() < CODEC_NOISE.fewest_blocks:
            continue
        changes, detail, brightness = changes[live], detail[live], brightness[live]
        if index:
            powers[index] = changes[_quiet(changes, detail)].mean(0)
            continue
        if _is_cut(one[live], two[live]):
            return None
        powers[0], bands = _by_brightness(changes, detail, brightness, white)
    return Differences(powers, bands)


def steady_noise(near: Sequence[Differences], far: Sequence[Differences]) -> FrameNoise | None:
    """Return the noise, given the differences around a frame. None if they do not tell."""
    if not (near or far):
        return None
    close, distant = (
        _typical([each.powers for each in part]) for part in (near or far, far or near)
    )
    if np.isnan(distant[0]).any():
        return None
    close, spectra = np.sqrt(np.nan_to_num([close, distant]))
    for each in close, spectra:  # a change of lighting moves a block's mean
        each[:, 0] = np.minimum(each[:, 0], CODEC_NOISE.most_mean * each[:, 1])
    renewed = (overall(close) / np.maximum(overall(spectra), 1e-9)).clip(0, 1)
    gains = CODEC_NOISE.gain + CODEC_NOISE.copied_gain * (1 - renewed**2)
    bands = _typical([each.bands for each in far or near])
    known, places = ~np.isnan(bands), np.arange(len(bands))
    bands = np.interp(places, places[known], bands[known]) if known.any() else np.ones(len(bands))
    return FrameNoise(spectra * gains[:, None], bands.clip(*CODEC_NOISE.band_range))


def _typical(samples: list[np.ndarray]) -> np.ndarray:
    """Return the mean of the middle half: steady as a mean is, and blind to a flash or a cut."""
    ordered = np.sort(samples, 0)  # NaN comes last
    counts = (~np.isnan(ordered)).sum(0)
    ranks = np.arange(len(ordered)).reshape(-1, *[1] * counts.ndim) + 0.5
    weights = (counts / 4 + 0.5 - np.abs(ranks - counts / 2)).clip(0, 1) * (ranks < counts)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(ordered) * weights).sum(0) / weights.sum(0)


def coarse_flow(first: np.ndarray, second: np.ndarray, guess: np.ndarray | None = None) -> Any:
    """Return a flow that is too coarse to follow the noise. A fast one needs a `guess`."""
    reduction = flow_reduction(first.shape, FUSION.flow_pixels["draft"])
    if reduction is None:
        return np.zeros((1, 1, 2), np.float32)
    low, high = np.quantile(first[::8, ::8], (0.001, 0.999)).tolist()
    gain = 255 / (high - low + 1)
    one, two = (
        cv2.addWeighted(x, gain, x, 0, -low * gain, dtype=cv2.CV_8U) for x in (first, second)
    )
    shift = np.zeros(2, np.float32)
    if guess is not None:
        shift = np.rint(np.median(guess.reshape(-1, 2), 0))
        matrix = np.c_[np.eye(2), -shift]
        two = cv2.warpAffine(two, matrix, two.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    return dense_flow(one, two, max(reduction, 2)) + shift


def _matched_blocks(
    first: np.ndarray, second: np.ndarray, flow: np.ndarray, frame: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return blocks ``[n, 8, 8]`` of a plane, and those that they move to."""
    nothing = np.empty((0, BLOCK, BLOCK), np.float32)
    if min(first.shape) < BLOCK + _GRID_OFFSET:
        return nothing, nothing
    pitch = BLOCK * int(np.ceil((first.size / BLOCK**2 / CODEC_NOISE.most_blocks) ** 0.5))
    starts = (np.arange(_GRID_OFFSET, size - BLOCK + 1, pitch) for size in first.shape)
    corners = np.reshape(np.meshgrid(*starts, indexing="ij"), (2, -1)).T
    cells = (corners + BLOCK // 2) * flow.shape[:2] // first.shape
    shifts = flow[cells[:, 0], cells[:, 1], ::-1] * np.divide(first.shape, frame)
    targets = (corners + shifts).astype(np.float32)
    inside = ((targets > -1) & (targets + BLOCK < np.add(first.shape, 1))).all(1)
    if not inside.any():
        return nothing, nothing
    blocks = np.lib.stride_tricks.sliding_window_view(first, (BLOCK, BLOCK))
    y, x = np.moveaxis(targets[inside, :, None] + _IN_BLOCK, 1, 0)
    moved = cv2.remap(second, x, y, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)
    return blocks[corners[inside, 0], corners[inside, 1]], moved.reshape(-1, BLOCK, BLOCK)


def _is_cut(one: np.ndarray, two: np.ndarray) -> bool:
    """Say whether the blocks' means differ by far more than their detail does."""
    changes = one - two
    means = changes.mean((1, 2))
    spread = np.median(np.abs(means - np.median(means)))
    return bool(spread > CODEC_NOISE.cut * np.median(changes.std((1, 2))) + 1)


def _quiet(changes: np.ndarray, detail: np.ndarray) -> np.ndarray:
    """Choose the flat blocks, less those that hardly match.

    Flatness is judged on the sum of two blocks, whose noise is independent of their difference's.
    """
    flat = detail <= np.quantile(detail, CODEC_NOISE.flat_share)
    totals = changes @ _DETAIL
    return flat & (totals <= CODEC_NOISE.mismatch * np.median(totals[flat]))


def _by_brightness(
    changes: np.ndarray, detail: np.ndarray, brightness: np.ndarray, white: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the power in each ring, and that in each band of brightness as a share of it."""
    powers = changes[_quiet(changes, detail)].mean(0)
    centres = band_centres(white)
    band_of = np.digitize(brightness, (centres[1:] + centres[:-1]) / 2)
    bands = np.full(len(centres), np.nan)
    for band in np.flatnonzero(np.bincount(band_of) >= CODEC_NOISE.fewest_blocks):
        own = changes[band_of == band]
        quiet = own[_quiet(own, detail[band_of == band])]
        bands[band] = quiet.mean(0) @ _DETAIL / max(powers @ _DETAIL, 1e-9)
    return powers, bands
