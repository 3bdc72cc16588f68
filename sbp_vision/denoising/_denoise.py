"""The public functions."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .._runtime.compiling.ahead import expect
from .._runtime.memory import budget, require
from .._runtime.progress import task
from .._runtime.threads import resolve_workers, run_split
from ..inference import BP, SBP
from ._checks import check_image, check_name, check_sigma, colour_channels, is_lazy
from ._noise.measure import measure_noise, measuring_bytes
from ._noise.model import LAWS, Noise
from ._posterior.solvers import choose_solver
from ._request import Request
from ._tiling.regions import Region
from ._tiling.tiles import Tile, Tiling, plan


class Denoised(NamedTuple):
    image: Any
    std: Any
    #: As given or estimated; None for Poisson noise, and for a Dask array until it is computed.
    sigma: float | None


def denoise(
    image: Any,
    sigma: float | None = None,
    *,
    model: str = "guided",
    noise: str = "gaussian",
    mask: Any = None,
    solver: BP | SBP | str | None = None,
    return_std: bool = False,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Any:
    """Remove noise from an image, and fill its missing pixels.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C)
        Integers or floats in any range; grey or RGB, with channels last. An alpha channel passes
        through unchanged. NaN and infinite values count as missing. A Dask array gives a lazy one.
    sigma : float, optional
        The standard deviation of white Gaussian noise, in the image's own units: 25 for uint8,
        0.1 for floats in [0, 1]. By default the noise is estimated, together with its correlation
        and its dependence on brightness; that is the setting for photographs.
    model : {"guided", "potts"}
        ``"potts"`` is the paper's model, with 256 levels and γ = 0.05. It is slower and far weaker.
    noise : {"gaussian", "poisson", "impulse"}
        With ``"poisson"`` the values are counts. With ``"impulse"`` some pixels have been replaced
        by wild values, and `sigma` is that of any Gaussian noise on the others.
    mask : array of bool, shape (H, W) or that of the image, optional
        True where a pixel is missing. With ``sigma=0`` only those pixels change.
    solver : BP, SBP, "bp" or "sbp", optional
        By default one sweep of BP for the guided model, and the paper's SBP for the Potts model.
    return_std : bool
        Return the error bars too.
    max_memory : int or str, optional
        Bytes, or a size such as ``"2GB"``, for the result and the work; for a Dask array, for each
        task. By default three quarters of the machine's or the container's memory.
    workers : int, optional
        Threads. By default one for each core, or one for each task of a Dask array. They never
        change the result.

    Returns
    -------
    clean : array
        The posterior mean, in the image's shape, type and units.
    std : array of float32
        Only with `return_std`. The error to expect at each pixel, in the same shape and units:
        nine errors in ten are within ``1.645 * std``.

    Examples
    --------
    >>> clean = np.tile(np.linspace(0, 1, 64), (64, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> bool(np.std(denoise(noisy) - clean) < 0.02)
    True
    """
    request = Request(model, choose_solver(model, solver), bool(return_std))
    result = run(
        image, sigma, request, noise=noise, mask=mask, max_memory=max_memory, workers=workers
    )
    return (result.image, result.std) if return_std else result.image


def run(
    image: Any,
    sigma: float | None,
    request: Request,
    *,
    noise: str = "gaussian",
    mask: Any = None,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Denoised:
    """Do what `denoise` does, and also say which σ was used."""
    check_name("noise", noise, LAWS)
    sigma, (image, mask) = check_sigma(sigma, noise), check_image(image, mask)
    picture, allowed = Region(colour_channels(image), mask), budget(max_memory)
    threads = resolve_workers(1 if workers is None and is_lazy(image) else workers)
    expect("denoise", threads)
    if is_lazy(image):
        from ._tiling.lazy import denoise_lazily

        tiling = _plan(picture, request, 0, allowed, threads)
        return Denoised(*denoise_lazily(image, mask, noise, sigma, request, tiling, threads), sigma)

    results = image.nbytes + 4 * image.size * request.wants_std
    tiling = _plan(picture, request, results, allowed, threads)
    found = measure_noise(picture, noise, sigma)
    clean, std = _denoise_tiles(image, picture, found, request, tiling, threads)
    return Denoised(clean, std, None if noise == "poisson" else found.sigma)


def estimate_sigma(image: Any, *, mask: Any = None) -> float:
    """Estimate the standard deviation of an image's noise, in the image's own units.

    Clipping at black and white is allowed for. For a camera's noise, which is correlated and
    depends on brightness, the figure is a mean over the picture. To remove such noise, leave the
    `sigma` of `denoise` out: a number there stands for white noise.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C)
        As for `denoise`. A Dask array is read at once.
    mask : array of bool, optional
        True where a pixel is missing.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_sigma(noisy))
    5
    """
    image, mask = check_image(image, mask)
    if is_lazy(image):
        from ._tiling.lazy import measure_lazily

        return measure_lazily(image, mask, "gaussian", None).sigma.compute()
    return measure_noise(Region(colour_channels(image), mask), "gaussian", None).sigma


def _plan(picture: Region, request: Request, results: int, allowed: int, workers: int) -> Tiling:
    height, width, channels = picture.pixels.shape
    require(measuring_bytes(picture), allowed, f"denoising {width} × {height} pixels")
    each = request.bytes_per_pixel(channels)
    return plan((height, width), request.tile_side, each, results, allowed, workers)


def _denoise_tiles(
    image: np.ndarray, picture: Region, noise: Noise, request: Request, tiling: Tiling, workers: int
) -> tuple[np.ndarray, np.ndarray | None]:
    clean = np.array(image, order="C")
    std = np.zeros(image.shape, np.float32) if request.wants_std else None
    tiles, threads = tiling.tiles(), max(workers // tiling.at_once, 1)

    def denoise_tile(tile: Tile) -> None:
        parts = request.run(picture.cut(*tile.outer), tile.corner, noise, threads)
        for whole, part in zip((clean, std), parts, strict=True):
            if whole is not None and part is not None:
                colour_channels(whole)[tile.core] = part[tile.inner]

    pending = iter(tiles)
    with task("Denoising", len(tiles)) as advance:

        def take_tiles(*_: int) -> None:
            try:
                for tile in pending:
                    denoise_tile(tile)
                    advance()
            finally:
                deque(pending, 0)  # after an error or Ctrl-C the other threads stop too

        run_split(take_tiles, tiling.at_once, tiling.at_once)
    return clean, std
