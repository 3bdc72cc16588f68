"""One image in memory: its noise is measured once, and its tiles are solved side by side."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..._runtime.memory import require
from ..._runtime.progress import task
from ..._runtime.threads import run_split
from .._assumed_noise import assumed_noise
from .._checks import colour_channels
from .._finishing import Rounding, blank_result
from .._noise.measure import measuring_bytes
from .._noise.model import Noise
from .._options import Denoised, DenoiseOptions
from .._posterior.tile import TILE_SIDES, denoise_tile, tile_bytes_per_pixel
from .._regions import Region
from .._stripes import bands, find_stripes
from .tiles import Tile, Tiling, plan


def denoise_image(image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions) -> Denoised:
    """Denoise ``[H, W]`` or ``[H, W, 1 to 4]``, given a mask ``[H, W, 1 or C]``."""
    region = Region(colour_channels(image), mask)
    results = result_bytes(image, options)
    if options.noise == "stripes":
        copies = 3 * image.size * max(image.itemsize, 4)
        plan_tiles(region, options, results + copies)
        stripes = find_stripes(*bands(region))
        rest = replace(
            options,
            noise=options.law,
            dtype=options.result_type(image.dtype),
            max_memory=options.max_memory - copies // 2,
        )
        clean, std, sigma = denoise_image(stripes.removed(image), mask, rest)
        std = None if std is None else stripes.widened(std)
        return Denoised(clean, std, sigma)
    tiling = plan_tiles(region, options, results)
    noise = assumed_noise(region, options)
    return Denoised(*solve_tiles(image, mask, noise, options, tiling), reported_sigma(noise))


def result_bytes(image: np.ndarray, options: DenoiseOptions) -> int:
    """Return the memory of the result, with its error bars and what a map of sigma takes."""
    each = options.result_type(image.dtype).itemsize + 4 * options.return_std
    return each * image.size + (
        0 if options.sigma_map is None else 8 * options.sigma_map.values.size
    )


def reported_sigma(noise: Noise) -> float | None:
    return None if noise.law == "poisson" else noise.sigma


def plan_tiles(region: Region, options: DenoiseOptions, results: int = 0) -> Tiling:
    """Return the tiles that fit into the budget beside `results` bytes."""
    height, width, channels = region.pixels.shape
    require(measuring_bytes(region), options.max_memory, f"denoising {width} × {height} pixels")
    each = tile_bytes_per_pixel(options.model, options.solver, channels)
    side = TILE_SIDES[options.model]
    return plan((height, width), side, each, results, options.max_memory, options.workers)


def solve_tiles(
    image: np.ndarray,
    mask: np.ndarray | None,
    noise: Noise,
    options: DenoiseOptions,
    tiling: Tiling,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the result in its type, and the error bars if they are wanted."""
    region = Region(colour_channels(image), mask)
    dtype = options.result_type(image.dtype)
    clean, rounding = blank_result(image, dtype), Rounding(dtype)
    std = np.zeros(image.shape, np.float32) if options.return_std else None
    tiles, threads = tiling.tiles(), max(options.workers // tiling.at_once, 1)

    def solve_tile(tile: Tile) -> None:
        values, errors = denoise_tile(region.cut(*tile.outer), tile.corner, noise, options, threads)
        colour_channels(clean)[tile.core] = rounding.apply(values[tile.inner], noise)
        if std is not None and errors is not None:
            colour_channels(std)[tile.core] = errors[tile.inner]

    pending = iter(tiles)
    with task("Denoising", len(tiles)) as advance:

        def take_tiles(*_: int) -> None:
            try:
                for tile in pending:
                    solve_tile(tile)
                    advance()
            finally:
                deque(pending, 0)  # after an error or Ctrl-C the other threads stop too

        run_split(take_tiles, tiling.at_once, tiling.at_once)
    rounding.warn()
    return clean, std
