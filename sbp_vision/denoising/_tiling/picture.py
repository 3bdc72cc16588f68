"""One picture in memory: its noise is measured once, and its tiles are solved side by side."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..._runtime.memory import require
from ..._runtime.progress import task
from ..._runtime.threads import run_split
from .._checks import colour_channels
from .._noise.measure import measure_noise, measuring_bytes
from .._noise.model import Noise
from .._options import Denoised, DenoiseOptions
from .._request import to_type
from .._stripes import bands, find_stripes
from .regions import Region
from .tiles import Tile, Tiling, plan


def denoise_picture(
    image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions
) -> Denoised:
    """Denoise ``[H, W]`` or ``[H, W, 1 to 4]``, given a mask ``[H, W, 1 or C]``."""
    picture = Region(colour_channels(image), mask)
    results = image.nbytes + 4 * image.size * options.request.wants_std
    if options.noise == "stripes":
        copies = 3 * image.size * max(image.itemsize, 4)
        plan_tiles(picture, options, results + copies)
        stripes = find_stripes(*bands(picture))
        rest = replace(options, noise=options.law, allowed=options.allowed - copies // 2)
        clean, std, sigma = denoise_picture(stripes.removed(image), mask, rest)
        std = None if std is None else stripes.widened(std)
        return Denoised(to_type(clean, image.dtype), std, sigma)
    tiling = plan_tiles(picture, options, results)
    noise = measure_noise(picture, options.law, options.sigma)
    return Denoised(*solve_tiles(image, mask, noise, options, tiling), reported_sigma(noise))


def reported_sigma(noise: Noise) -> float | None:
    return None if noise.law == "poisson" else noise.sigma


def plan_tiles(picture: Region, options: DenoiseOptions, results: int = 0) -> Tiling:
    """Return the tiles that fit into the budget beside `results` bytes."""
    (height, width, channels), request = picture.pixels.shape, options.request
    require(measuring_bytes(picture), options.allowed, f"denoising {width} × {height} pixels")
    each = request.bytes_per_pixel(channels)
    return plan((height, width), request.tile_side, each, results, options.allowed, options.workers)


def solve_tiles(
    image: np.ndarray,
    mask: np.ndarray | None,
    noise: Noise,
    options: DenoiseOptions,
    tiling: Tiling,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the posterior mean in the image's type, and the error bars if they are wanted."""
    picture, request = Region(colour_channels(image), mask), options.request
    clean = np.array(image, order="C")
    std = np.zeros(image.shape, np.float32) if request.wants_std else None
    tiles, threads = tiling.tiles(), max(options.workers // tiling.at_once, 1)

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
