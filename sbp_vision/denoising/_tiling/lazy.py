"""Dask arrays: the same noise and the same tiles, as tasks."""

from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._assumed_noise import assumed_from_windows
from .._checks import colour_channels, with_channels
from .._finishing import Rounding, blank_result
from .._interpolation import THUMBNAIL_STEP
from .._noise.model import Noise
from .._options import DenoiseOptions
from .._outliers import TAIL, tails
from .._posterior.tile import denoise_tile
from .._regions import Region, sample, thumbnail
from .._stripes import Stripes, bands, find_stripes
from .image import plan_tiles
from .tiles import HALO, Tiling


def measure_lazily(image: Any, mask: Any, options: DenoiseOptions) -> Any:
    """Return the image's `Noise` as a delayed value."""
    pixels = colour_channels(image).rechunk({2: -1})
    mask = _chunked_like(mask, pixels)
    ends = da.map_blocks(_tails, pixels, mask, chunks=(1, 1, 2 * TAIL), meta=np.empty((0, 0, 0)))
    region = Region(pixels, mask)
    windows, coarse = [tuple(window) for window in sample(region)], tuple(thumbnail(region))
    return dask.delayed(_measure_windows, pure=True)(windows, coarse, ends, options)


def denoise_lazily(image: Any, mask: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    """Return the denoised array and its error bars or None, both lazy and chunked as the image."""
    if options.noise == "stripes":
        return _without_stripes(image, mask, options)
    tiling = plan_tiles(Region(colour_channels(image), mask), options)
    sigmas = None
    if options.sigma_map is not None:  # each task gets its own part of the map
        options.sigma_map.check_shape(colour_channels(image).shape)
        sigmas = options.sigma_map.values
        options = replace(options, sigma_map=options.sigma_map._replace(values=None))
    noise = measure_lazily(image, mask, options)
    cores = tuple(tuple(np.diff(cuts).tolist()) for cuts in (tiling.rows, tiling.columns))
    pixels = with_channels(image).rechunk((*cores, -1))
    depths = {axis: HALO * (len(sizes) > 1) for axis, sizes in enumerate(cores)}

    def overlapped(array: Any) -> Any:
        return None if array is None else da.overlap.overlap(array, depths, "none")

    dtype = options.result_type(image.dtype)
    record = np.dtype([("image", dtype), *[("std", np.float32)] * options.return_std])
    records = da.map_blocks(
        _denoise_block,
        overlapped(pixels),
        overlapped(_chunked_like(mask, pixels)),
        overlapped(_chunked_like(sigmas, pixels)),
        noise,
        options,
        tiling,
        record,
        chunks=pixels.chunks,
        meta=np.empty((0, 0, 0), record),
    )
    records = records[..., 0] if image.ndim == 2 else records
    std = records["std"].rechunk(image.chunks) if options.return_std else None
    return records["image"].rechunk(image.chunks), std


def _without_stripes(image: Any, mask: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    stripes = dask.delayed(find_stripes, pure=True)(*bands(Region(colour_channels(image), mask)))
    pixels = with_channels(image).rechunk({2: -1})
    floats = np.empty((0, 0, 0), np.result_type(image.dtype, np.float32))
    destriped = da.map_blocks(_remove_stripes, pixels, stripes, meta=floats)
    rest = replace(options, noise=options.law, dtype=options.result_type(image.dtype))
    clean, std = denoise_lazily(destriped, mask, rest)
    if std is not None:
        std = da.map_blocks(_widen, std, stripes, meta=np.empty((0, 0, 0), np.float32))
        std = std.reshape(image.shape).rechunk(image.chunks)
    return clean.reshape(image.shape).rechunk(image.chunks), std


def _remove_stripes(pixels: np.ndarray, stripes: Stripes, block_info: Any = None) -> np.ndarray:
    (top, _), (left, _), _ = block_info[0]["array-location"]
    return stripes.removed(pixels, (top, left))


def _widen(std: np.ndarray, stripes: Stripes) -> np.ndarray:
    return stripes.widened(std)


def _chunked_like(array: Any, pixels: Any) -> Any:
    return None if array is None else da.asarray(array).rechunk((*pixels.chunks[:2], -1))


def _tails(pixels: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    return tails(Region(pixels, mask)).reshape(1, 1, -1)


def _measure_windows(windows: list[Any], coarse: Any, ends: Any, options: DenoiseOptions) -> Noise:
    regions = [Region(*window) for window in windows]
    return assumed_from_windows(regions, Region(*coarse), ends, options)


def _denoise_block(
    pixels: np.ndarray,
    mask: np.ndarray | None,
    sigmas: np.ndarray | None,
    noise: Noise,
    options: DenoiseOptions,
    tiling: Tiling,
    record: np.dtype,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    tile = tiling.tile(*block_id[:2])
    region, corner = Region(colour_channels(pixels), mask), tile.corner
    if options.sigma_map is not None:  # the block becomes the frame, since the map covers no more
        top, left = (place // THUMBNAIL_STEP for place in corner)
        level_map, corner = options.sigma_map._replace(values=sigmas).level_map(), (0, 0)
        noise = replace(noise, level_map=level_map, thumbnail=noise.thumbnail[:, top:, left:])
    clean, std = denoise_tile(region, corner, noise, options, options.workers)
    records, rounding = np.zeros(pixels[tile.inner].shape, record), Rounding(record["image"])
    records["image"] = blank_result(pixels[tile.inner], record["image"])
    colour_channels(records["image"])[:] = rounding.apply(clean[tile.inner], noise)
    if block_id[:2] == ((len(tiling.rows) - 1) // 2, (len(tiling.columns) - 1) // 2):
        rounding.warn()  # the middle tile speaks for all
    if options.return_std and std is not None:
        colour_channels(records["std"])[:] = std[tile.inner]
    return records
