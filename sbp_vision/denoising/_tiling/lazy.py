"""Dask arrays: the same noise and the same tiles, as tasks."""

from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._checks import colour_channels, with_channels
from .._noise.measure import measure_windows
from .._noise.model import Noise
from .._options import DenoiseOptions
from .._outliers import TAIL, tails
from .._posterior.tile import denoise_tile
from .._regions import Region, sample, thumbnail, to_type
from .._stripes import Stripes, bands, find_stripes
from .image import plan_tiles
from .tiles import HALO, Tiling


def measure_lazily(image: Any, mask: Any, law: str, sigma: float | None) -> Any:
    """Return the image's `Noise` as a delayed value."""
    pixels = colour_channels(image).rechunk({2: -1})
    mask = _chunked_like(mask, pixels)
    ends = da.map_blocks(_tails, pixels, mask, chunks=(1, 1, 2 * TAIL), meta=np.empty((0, 0, 0)))
    region = Region(pixels, mask)
    windows, coarse = [tuple(window) for window in sample(region)], tuple(thumbnail(region))
    return dask.delayed(_measure_windows, pure=True)(windows, coarse, ends, law, sigma)


def denoise_lazily(image: Any, mask: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    """Return the denoised array and its error bars or None, both lazy and chunked as the image."""
    if options.noise == "stripes":
        return _without_stripes(image, mask, options)
    tiling = plan_tiles(Region(colour_channels(image), mask), options)
    noise = measure_lazily(image, mask, options.law, options.sigma)
    cores = tuple(tuple(np.diff(cuts).tolist()) for cuts in (tiling.rows, tiling.columns))
    pixels = with_channels(image).rechunk((*cores, -1))
    depths = {axis: HALO * (len(sizes) > 1) for axis, sizes in enumerate(cores)}

    def overlapped(array: Any) -> Any:
        return None if array is None else da.overlap.overlap(array, depths, "none")

    record = np.dtype([("image", image.dtype), *[("std", np.float32)] * options.return_std])
    records = da.map_blocks(
        _denoise_block,
        overlapped(pixels),
        overlapped(_chunked_like(mask, pixels)),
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
    clean, std = denoise_lazily(destriped, mask, replace(options, noise=options.law))
    clean = clean.map_blocks(to_type, image.dtype, meta=np.empty((0, 0, 0), image.dtype))
    if std is not None:
        std = da.map_blocks(_widen, std, stripes, meta=np.empty((0, 0, 0), np.float32))
        std = std.reshape(image.shape).rechunk(image.chunks)
    return clean.reshape(image.shape).rechunk(image.chunks), std


def _remove_stripes(pixels: np.ndarray, stripes: Stripes, block_info: Any = None) -> np.ndarray:
    (top, _), (left, _), _ = block_info[0]["array-location"]
    return stripes.removed(pixels, (top, left))


def _widen(std: np.ndarray, stripes: Stripes) -> np.ndarray:
    return stripes.widened(std)


def _chunked_like(mask: Any, pixels: Any) -> Any:
    return None if mask is None else da.asarray(mask).rechunk((*pixels.chunks[:2], -1))


def _tails(pixels: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    return tails(Region(pixels, mask)).reshape(1, 1, -1)


def _measure_windows(
    windows: list[Any], coarse: Any, ends: Any, law: str, sigma: float | None
) -> Noise:
    return measure_windows(
        [Region(*window) for window in windows], Region(*coarse), ends, law, sigma
    )


def _denoise_block(
    pixels: np.ndarray,
    mask: np.ndarray | None,
    noise: Noise,
    options: DenoiseOptions,
    tiling: Tiling,
    record: np.dtype,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    tile = tiling.tile(*block_id[:2])
    region = Region(colour_channels(pixels), mask)
    clean, std = denoise_tile(region, tile.corner, noise, options, options.workers)
    records = np.zeros(pixels[tile.inner].shape, record)
    records["image"] = pixels[tile.inner]
    colour_channels(records["image"])[:] = clean[tile.inner]
    if options.return_std and std is not None:
        colour_channels(records["std"])[:] = std[tile.inner]
    return records
