"""One plane's second estimate, from its own values and those that its neighbours lend."""

from dataclasses import replace

import numpy as np

from ..._runtime.threads import run_split
from .._checks import doubting
from .._noise.measure import measure_noise
from .._noise.model import Noise
from .._noise.spectrum import RING_OF, overall
from .._options import DenoiseOptions
from .._tiling.picture import plan_tiles, solve_tiles
from .._tiling.regions import Region
from .alignment import Aligned, Aligner
from .changes import noise_of_changes
from .constants import LENDING
from .estimate import PlaneEstimate


def lend(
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
    aligner = Aligner(own, noise, options.request.quality == "best")
    before, after = _neighbours(aligner, own, (earlier, later), options.workers)
    run, place = [*before[::-1], aligner.own, *after], len(before)
    if len(run) == 1:
        return own
    filling, seen = _fill(run, gaps.any(2))
    if noise.is_exact:
        return _only_filled(own, aligner, filling, gaps & (seen > 0)[..., None])

    trusts = [each.present * each.alike for each in run]
    trusts[place] = aligner.own.present
    merged, variances = _merge(run, trusts, place, filling, noise, axis, options.workers)
    observed = (own.clean + aligner.values(merged)).astype(own.clean.dtype)
    shared = _shared_noise(aligner.own, [*before, *after])
    share = own.share * (shared + (1 - shared) / len(run)) ** 0.5
    clean, std = _solve(observed, noise, share, options)
    if own.std is not None and std is not None:
        lent = ((sum(trusts) - trusts[place]) / (len(run) - 1))[..., None]
        std = np.hypot(std, aligner.errors(LENDING.change_error * variances))
        std = np.hypot(np.sqrt(lent) * std, np.sqrt(1 - lent) * own.std).astype(np.float32)
    return replace(own, observed=observed, clean=clean, std=std, share=share)


def _neighbours(
    aligner: Aligner, own: PlaneEstimate, sides: tuple[list[PlaneEstimate], ...], workers: int
) -> list[list[Aligned]]:
    """Align the planes on each side, up to a cut. A repeated frame has the same noise: no news."""
    found: list[list[Aligned]] = [[] for _ in sides]
    is_exact = own.noise is not None and own.noise.is_exact

    def follow(start: int, stop: int) -> None:
        for side, aligned in zip(sides[start:stop], found[start:stop], strict=True):
            last = own
            for other in side:
                if other.noise is None:
                    continue
                if not is_exact and aligner.difference(last, other) < LENDING.repeat:
                    continue
                last, each = other, aligner.align(other)
                if each.alike.mean() < LENDING.least_trust:
                    break
                aligned.append(each)

    run_split(follow, len(sides), workers)
    return found


def _shared_noise(own: Aligned, others: list[Aligned]) -> float:
    """Return the share of the noise's variance that averaging leaves: a codec's, or a pattern's.

    Independent noise makes two planes differ with a variance of 2, and motion only adds to that.
    """
    powers = []
    for other in others:
        weights = (own.present * other.present * other.alike)[::2, ::2] + 1e-6
        squares = np.square((own.noisy[0] - other.noisy[0])[::2, ::2].clip(-8, 8))
        powers.append(np.average(squares, weights=weights) / 2)
    return float(np.mean(np.maximum(1 - np.array(powers) / LENDING.independent_power, 0)))


def _fill(run: list[Aligned], gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what the run shows in a plane's gaps, and how many planes show it. Elsewhere, 0."""
    filling, seen = np.zeros_like(run[0].clean), np.zeros(gaps.shape, np.float32)
    if gaps.any():
        for each in run:
            weight = each.present * each.alike * gaps
            filling += weight * each.clean
            seen += weight
        filling /= np.maximum(seen, 0.1)
    return filling, seen


def _only_filled(
    own: PlaneEstimate, aligner: Aligner, filling: np.ndarray, filled: np.ndarray
) -> PlaneEstimate:
    clean = np.where(filled, own.clean + aligner.values(filling), own.clean)
    return replace(own, clean=clean.astype(own.clean.dtype))


def _merge(
    run: list[Aligned],
    trusts: list[np.ndarray],
    place: int,
    filling: np.ndarray,
    noise: Noise,
    axis: str,
    workers: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a plane with the noise of the run's mean, and the variance of its other errors.

    Where a neighbour is not trusted, the plane's own first estimate stands in for it.
    """
    merged, variances = np.empty((2, *filling.shape), np.float32)
    noisy, clean = np.empty((2, len(run), *filling.shape[1:]), np.float32)
    spectra = noise.spectra / overall(noise.spectra)[:, None]
    for plane, fallback in enumerate(filling):
        for index, (each, trust) in enumerate(zip(run, trusts, strict=True)):
            noisy[index] = fallback + trust * (each.noisy[plane] - fallback)
            clean[index] = fallback + trust * (each.clean[plane] - fallback)
        clean *= LENDING.depth_pilot if axis == "Z" else 1
        powers = np.square(spectra[plane, RING_OF]) + 1e-6
        revealed, variances[plane] = noise_of_changes(noisy, clean, place, powers, workers)
        merged[plane] = noisy[place] - revealed
    return merged, variances


def _solve(
    observed: np.ndarray, noise: Noise, share: float, options: DenoiseOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Solve the grid for a picture that has this share of the noise left."""
    tiling = plan_tiles(Region(observed, None), options)
    if noise.law == "poisson":  # a sum of counts is a count
        counts = np.maximum(observed, 0) / share**2
        with doubting(False):
            summed = measure_noise(Region(counts, None), "poisson", None)
        clean, std = solve_tiles(counts, None, summed, options, tiling)
        return clean * share**2, None if std is None else std * share**2
    left = replace(
        noise, law="gaussian", spectra=noise.spectra * share, clipped=(False, False), salted=False
    )
    return solve_tiles(observed, None, left, options, tiling)
