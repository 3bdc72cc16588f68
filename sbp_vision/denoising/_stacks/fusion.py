"""Temporal fusion: a plane's second estimate, from it and its motion-compensated neighbours."""

from dataclasses import replace

import numpy as np

from ..._runtime.threads import run_split
from .._checks import unit_warnings
from .._noise.measure import measure_noise
from .._noise.model import Noise
from .._noise.spectrum import RING_OF, overall
from .._options import DenoiseOptions
from .._regions import Region
from .._tiling.image import plan_tiles, solve_tiles
from .compensation import CompensatedPlane, MotionCompensator
from .constants import FUSION
from .estimate import PlaneEstimate
from .temporal_filter import temporal_noise

_MOST_DIFFERENCE = 8  # σ; a greater difference between two planes is not noise
_LEAST_WEIGHT = 0.1  # where the neighbours' weights sum to less, their filling of a gap fades out


def fuse(
    own: PlaneEstimate,
    earlier: list[PlaneEstimate],
    later: list[PlaneEstimate],
    axis: str,
    options: DenoiseOptions,
) -> PlaneEstimate:
    """Return a plane's estimate, given its neighbours along T or Z with the nearest first."""
    noise, gaps = own.noise, np.isnan(own.observed)
    if noise is None or not (earlier or later) or (noise.is_exact and not gaps.any()):
        return own
    compensator = MotionCompensator(own, noise, options.quality == "best")
    before, after = _neighbours(compensator, own, (earlier, later), options.workers)
    run, place = [*before[::-1], compensator.own, *after], len(before)
    if len(run) == 1:
        return own
    filling, seen = _fill(run, gaps.any(2))
    if noise.is_exact:
        return _only_filled(own, compensator, filling, gaps & (seen > 0)[..., None])

    weights = [each.present * each.similarity for each in run]
    weights[place] = compensator.own.present
    merged, variances = _merge(run, weights, place, filling, noise, axis, options.workers)
    observed = (own.clean + compensator.values(merged)).astype(own.clean.dtype)
    shared = _shared_noise(compensator.own, [*before, *after])
    share = own.share * (shared + (1 - shared) / len(run)) ** 0.5
    clean, std = _solve(observed, noise, share, options)
    if own.std is not None and std is not None:
        support = ((sum(weights) - weights[place]) / (len(run) - 1))[..., None]
        std = np.hypot(std, compensator.errors(FUSION.change_error * variances))
        std = np.hypot(np.sqrt(support) * std, np.sqrt(1 - support) * own.std).astype(np.float32)
    return replace(own, observed=observed, clean=clean, std=std, share=share)


def _neighbours(
    compensator: MotionCompensator,
    own: PlaneEstimate,
    sides: tuple[list[PlaneEstimate], ...],
    workers: int,
) -> list[list[CompensatedPlane]]:
    """Align the planes on each side, up to a scene cut. Duplicate frames are skipped."""
    found: list[list[CompensatedPlane]] = [[] for _ in sides]
    is_exact = own.noise is not None and own.noise.is_exact

    def follow(start: int, stop: int) -> None:
        for side, aligned in zip(sides[start:stop], found[start:stop], strict=True):
            last = own
            for other in side:
                if other.noise is None:
                    continue
                if not is_exact and compensator.difference(last, other) < FUSION.repeat:
                    continue
                last, each = other, compensator.align(other)
                if each.similarity.mean() < FUSION.least_similarity:
                    break
                aligned.append(each)

    run_split(follow, len(sides), workers)
    return found


def _shared_noise(own: CompensatedPlane, others: list[CompensatedPlane]) -> float:
    """Return the share of the noise's variance that averaging leaves: a codec's, or a pattern's.

    Independent noise makes two planes differ with a variance of 2, and motion only adds to that.
    """
    powers = []
    for other in others:
        weights = (own.present * other.present * other.similarity)[::2, ::2] + 1e-6
        difference = (own.noisy[0] - other.noisy[0])[::2, ::2]
        squares = np.square(difference.clip(-_MOST_DIFFERENCE, _MOST_DIFFERENCE))
        powers.append(np.average(squares, weights=weights) / 2)
    return float(np.mean(np.maximum(1 - np.array(powers) / FUSION.independent_power, 0)))


def _fill(run: list[CompensatedPlane], gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what the run shows in a plane's gaps, and how many planes show it. Elsewhere, 0."""
    filling, seen = np.zeros_like(run[0].clean), np.zeros(gaps.shape, np.float32)
    if gaps.any():
        for each in run:
            weight = each.present * each.similarity * gaps
            filling += weight * each.clean
            seen += weight
        filling /= np.maximum(seen, _LEAST_WEIGHT)
    return filling, seen


def _only_filled(
    own: PlaneEstimate, compensator: MotionCompensator, filling: np.ndarray, filled: np.ndarray
) -> PlaneEstimate:
    clean = np.where(filled, own.clean + compensator.values(filling), own.clean)
    return replace(own, clean=clean.astype(own.clean.dtype))


def _merge(
    run: list[CompensatedPlane],
    weights: list[np.ndarray],
    place: int,
    filling: np.ndarray,
    noise: Noise,
    axis: str,
    workers: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a plane with the noise of the run's mean, and the variance of its other errors.

    Where a neighbour does not match, the plane's own single-frame estimate stands in for it.
    """
    merged, variances = np.empty((2, *filling.shape), np.float32)
    noisy, clean = np.empty((2, len(run), *filling.shape[1:]), np.float32)
    spectra = noise.spectra / overall(noise.spectra)[:, None]
    for plane, fallback in enumerate(filling):
        for index, (each, weight) in enumerate(zip(run, weights, strict=True)):
            noisy[index] = fallback + weight * (each.noisy[plane] - fallback)
            clean[index] = fallback + weight * (each.clean[plane] - fallback)
        clean *= FUSION.depth_pilot if axis == "Z" else 1
        powers = np.square(spectra[plane, RING_OF]) + 1e-6
        revealed, variances[plane] = temporal_noise(noisy, clean, place, powers, workers)
        merged[plane] = noisy[place] - revealed
    return merged, variances


def _solve(
    observed: np.ndarray, noise: Noise, share: float, options: DenoiseOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Solve the grid for an image that has this share of the noise left."""
    tiling = plan_tiles(Region(observed, None), options)
    if noise.law == "poisson":  # a sum of counts is a count
        counts = np.maximum(observed, 0) / share**2
        with unit_warnings(False):
            summed = measure_noise(Region(counts, None), "poisson", None)
        clean, std = solve_tiles(counts, None, summed, options, tiling)
        return clean * share**2, None if std is None else std * share**2
    left = replace(
        noise,
        law="gaussian",
        spectra=noise.spectra * share,
        clipped=(False, False),
        salt_and_pepper=False,
    )
    return solve_tiles(observed, None, left, options, tiling)
