"""Temporal fusion: a plane's second estimate, from it and its motion-compensated neighbours."""

from dataclasses import replace

import cv2
import numpy as np

from ..._runtime.threads import run_split
from .._checks import unit_warnings
from .._noise.brightness import FLAT, NoiseLevelFunction
from .._noise.level_map import LevelMap
from .._noise.measure import measure_noise
from .._noise.model import Noise
from .._noise.spectrum import RING_OF, overall
from .._options import DenoiseOptions
from .._regions import Region
from .blocks import STEP, to_pixels, without_margins
from .compensation import Window, difference
from .constants import FUSION
from .estimate import Observed, PlaneEstimate, solve
from .levels import least_rate
from .motion import chained, rescaled
from .temporal_filter import LEAST_WEIGHT, merge
from .transients import change_scores, restored

_MOST_DIFFERENCE = 8  # σ; a greater difference between two planes is not noise


def fuse(
    own: PlaneEstimate,
    earlier: list[PlaneEstimate],
    later: list[PlaneEstimate],
    axis: str,
    options: DenoiseOptions,
) -> PlaneEstimate:
    """Return a plane's estimate, given its neighbours along T or Z with the nearest first."""
    if own.fused is None or (own.fused.noise.is_exact and own.levels.present is None):
        return own
    noise = own.fused.noise
    window = Window(own.levels, own.clean, noise, len(earlier) + 1 + len(later))
    before, after = _compensate(window, own, (earlier, later), options)
    run = slice(len(earlier) - before, len(earlier) + 1 + after)
    if noise.is_exact:
        return _only_filled(own, window, run)
    if not before + after:
        clean, std = solve(own.fused, options)
        return replace(own, clean=clean, std=std)

    weights = window.weights[run]
    merged, kept = _merge(window, run, before, noise, axis, options.workers)
    observed = own.clean + own.levels.values(merged * window.local, own.clean.dtype)
    variance = _mean_variance(
        window.noisy[0, run], weights, before
    ) + FUSION.kept_share * kept.mean(0)
    shares = np.sqrt(without_margins(to_pixels(variance), own.levels.shape))
    fused = Observed(Region(observed, None), _noise_left(noise, observed, shares))
    clean, std = solve(fused, options)
    variances = np.zeros((), np.float32)
    if own.plane.noise is None:  # a codec's blotches would pass for transients
        estimate = own.levels.changes(clean - own.clean) / window.local
        changes, variances = _transients(
            window.noisy[:, run], weights, before, estimate, own.levels.clean / window.local
        )
        clean += own.levels.values(changes * window.local, clean.dtype)
        clean.clip(*fused.noise.extent, out=clean)
    if own.std is not None and std is not None:
        variances = variances + FUSION.change_error * np.array([to_pixels(each) for each in kept])
        if own.first.noise.curve is not None and own.fused is own.first:
            variances += FUSION.unseen_error**2
        std = np.hypot(std, own.levels.errors(variances * np.square(window.local)))
        unseen = without_margins(1 - weights.sum(0), own.levels.shape).clip(0)
        std = np.hypot(std, own.std * np.sqrt(unseen)[..., None]).astype(np.float32)
    return replace(own, fused=fused, clean=clean, std=std)


def _transients(
    noisy: np.ndarray, weights: np.ndarray, own: int, estimate: np.ndarray, clean: np.ndarray
) -> np.ndarray:
    """Return what luma and colour get back, and the variance of that: ``[2, planes, H, W]``."""
    parts = [
        restored((planes[own] - each) * weights[own], change_scores(planes, weights, own, light))
        for planes, each, light in zip(noisy, estimate, clean, strict=True)
    ]
    return np.array(parts).swapaxes(0, 1)


def _compensate(
    window: Window,
    own: PlaneEstimate,
    sides: tuple[list[PlaneEstimate], list[PlaneEstimate]],
    options: DenoiseOptions,
) -> list[int]:
    """Fill the window up to a scene cut on each side, and return how many planes each gave.

    Duplicate frames are skipped.
    """
    middle, counts = len(sides[0]), [0, 0]
    window.add_own(middle)

    def follow(side: int) -> None:
        last, flow = own, None
        for other in sides[side]:
            if other.fused is None or (not own.fused.noise.is_exact and _repeats(last, other)):
                continue
            step = last.track.flow_to(other.track, options.quality)
            last, flow = other, chained(flow, rescaled(step, own.track.levels, own.levels))
            if flow is not None and options.quality != "draft":
                flow = window.refined(other.levels, flow)
            place = middle + (2 * side - 1) * (counts[side] + 1)
            if window.add(place, other.levels, flow).mean() < FUSION.least_similarity:
                return
            counts[side] += 1

    run_split(lambda start, stop: list(map(follow, range(start, stop))), 2, options.workers)
    return counts


def _repeats(first: PlaneEstimate, second: PlaneEstimate) -> bool:
    return difference(first.track.levels, second.track.levels) < FUSION.repeat


def _merge(
    window: Window, run: slice, own: int, noise: Noise, axis: str, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each of luma and colour merged, and the variance of the changes that it kept."""
    powers = np.square(noise.spectra / overall(noise.spectra)[:, None])[:, RING_OF] + 1e-6
    parts = zip(window.noisy[:, run], window.clean[:, run], powers, strict=True)
    merged, kept = zip(
        *(
            merge(noisy, clean if axis == "Z" else None, window.weights[run], own, each, workers)
            for noisy, clean, each in parts
        ),
        strict=True,
    )
    return np.array(merged), np.maximum(kept, 0)


def _mean_variance(noisy: np.ndarray, weights: np.ndarray, own: int) -> np.ndarray:
    """Return the share of the noise's variance that the weighted mean has, in each block."""
    blocks = np.s_[:, STEP // 2 :: STEP, STEP // 2 :: STEP]
    noisy, weights = noisy[blocks], np.ascontiguousarray(weights[blocks])
    shared = _shared_noise(noisy, weights, own)
    mass = np.maximum(weights.sum(0), 1)
    independent = np.maximum(np.square(weights).sum(0) / np.square(mass), 1 / len(weights))
    return cv2.blur(shared + (1 - shared) * independent, (3, 3))


def _shared_noise(noisy: np.ndarray, weights: np.ndarray, own: int) -> float:
    """Return the share of the noise's variance that averaging leaves: a codec's, or a pattern's.

    Independent noise makes two planes differ with a variance of 2, and motion only adds to that.
    """
    others = np.arange(len(noisy)) != own
    squares = np.square((noisy[others] - noisy[own]).clip(-_MOST_DIFFERENCE, _MOST_DIFFERENCE))
    powers = np.average(squares, (1, 2), weights[others] * weights[own] + 1e-6) / 2
    return float(np.mean(np.maximum(1 - powers / FUSION.independent_power, 0)))


def _only_filled(own: PlaneEstimate, window: Window, run: slice) -> PlaneEstimate:
    """Fill the gaps of a plane without noise from the planes that show them."""
    weights = window.weights[run] * (1 - own.levels.present)
    seen = weights.sum(0)
    filling = (weights * window.clean[:, run]).sum(1) / np.maximum(seen, LEAST_WEIGHT)
    changes = own.levels.values(filling * window.local, own.clean.dtype)
    noisy = np.moveaxis(own.fused.region.values(), 0, 2)
    return replace(own, clean=np.where(noisy == own.clean, own.clean, own.clean + changes))


def _noise_left(noise: Noise, observed: np.ndarray, shares: np.ndarray) -> Noise:
    """Return the noise of a fused plane, which has these `shares` ``[H, W]`` of it left."""
    if noise.law == "poisson":
        noise = _as_gaussian(noise, observed)
    if noise.level_map is not None:
        shares = shares * noise.level_map.at((0, 0), shares.shape)
    typical = np.sqrt(np.square(shares).mean())
    return replace(
        noise,
        law="gaussian",
        spectra=noise.spectra * typical,
        curve=noise.curve or FLAT,
        level_map=LevelMap(shares / typical, shares.shape[-2:]),
        clipped=(False, False),
        salt_and_pepper=False,
    )


def _as_gaussian(noise: Noise, counts: np.ndarray) -> Noise:
    """A mean of counts is nearly Gaussian, with a variance that follows its value."""
    least = least_rate(counts)
    variance = max(float(counts.mean()), 0) + least
    with unit_warnings(False):
        plain = measure_noise(Region(counts, None), "gaussian", variance**0.5)
    ends = np.array([0, max(noise.extent[1], least)])
    curve = NoiseLevelFunction(plain.scale.levels(ends), (ends + least) / variance)
    return replace(
        plain, spectra=noise.spectra, curve=curve, extent=(0, float(ends[1])), fence=None
    )
