"""Dask stacks: a task for each run of whole planes, with a halo of the planes to be fused."""

import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from .._options import DenoiseOptions
from .._tiling.lazy import denoise_lazily
from .axes import FUSION_AXES
from .windows import Windows, denoise_into, plan_windows

_TASK_PIXELS = 2**22  # a second or more of work, beside which the scheduler's share is small
_RUN_IN_REACHES = 8  # so that the planes that two tasks share are a fifth of those that each reads
_BLOCK_SHARE = 0.4  # of a task's budget, for its planes and their results


def denoise_blocks(
    images: Any, masks: Any, letters: str, options: DenoiseOptions
) -> tuple[Any, Any]:
    """Return ``[..., Y, X, S]`` denoised, and the error bars or None, both lazy."""
    lengths, (height, width, _) = images.shape[:-3], images.shape[-3:]
    if masks is not None:
        masks = da.broadcast_to(da.asarray(masks), (*lengths, *masks.shape[-3:]))
    fuses = any(a in FUSION_AXES and size > 1 for a, size in zip(letters, lengths, strict=True))
    if not fuses and (height * width > _TASK_PIXELS or math.prod(lengths) == 1):
        return _in_tiles(images, masks, options)

    dtype = options.result_type(images.dtype)
    record = np.dtype([("image", dtype), *[("std", "f4")] * options.return_std])
    first = images[(0,) * len(lengths)]
    room = int(_BLOCK_SHARE * options.max_memory)
    windows = plan_windows(letters, lengths, first, options, room)
    depths = [windows.reaches.get(letter, 0) for letter in letters]
    most = room // (first.nbytes + first.size * (record.itemsize + (masks is not None)))
    runs = _runs(lengths, depths, _TASK_PIXELS // (height * width), most)

    def overlapped(array: Any) -> Any:
        halos = {axis: depth * (len(runs[axis]) > 1) for axis, depth in enumerate(depths)}
        return da.overlap.overlap(array.rechunk((*runs, -1, -1, -1)), halos, "none")

    records = da.map_blocks(
        _denoise_block,
        overlapped(images),
        None if masks is None else overlapped(masks),
        windows=windows,
        runs=runs,
        record=record,
        chunks=(*runs, *((size,) for size in first.shape)),
        meta=np.empty((0,) * images.ndim, record),
    )
    return records["image"], records["std"] if options.return_std else None


def _in_tiles(images: Any, masks: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    """Denoise separate images as single ones are, so that each may be larger than memory."""
    if images.ndim == 3:
        return denoise_lazily(images, masks, options)
    parts = [
        _in_tiles(images[index], None if masks is None else masks[index], options)
        for index in range(len(images))
    ]
    clean, std = zip(*parts, strict=True)
    return da.stack(clean), da.stack(std) if options.return_std else None


def _runs(
    lengths: tuple[int, ...], depths: list[int], enough: int, most: int
) -> tuple[tuple[int, ...], ...]:
    """Cut each axis, for blocks of `enough` planes or more, and of `most` with their halo."""
    counts: list[int] = []
    for length, depth in zip(lengths[::-1], depths[::-1], strict=True):
        counts.insert(0, max(length // max(enough, _RUN_IN_REACHES * depth, 1), 1))
        enough = enough * counts[0] // length

    def spans() -> list[int]:
        cuts = zip(lengths, counts, depths, strict=True)
        return [min(-(-length // count) + 2 * depth, length) for length, count, depth in cuts]

    while math.prod(spans()) > most:
        finest = [
            length // max(depth, 1) or 1 for length, depth in zip(lengths, depths, strict=True)
        ]
        divisible = [axis for axis, count in enumerate(counts) if count < finest[axis]]
        if not divisible:
            break
        axis = max(divisible, key=lambda axis: (not depths[axis], spans()[axis]))
        counts[axis] = min(2 * counts[axis], finest[axis])
    return tuple(
        tuple(np.diff(np.arange(count + 1) * length // count).tolist())
        for length, count in zip(lengths, counts, strict=True)
    )


def _denoise_block(
    images: np.ndarray,
    masks: np.ndarray | None,
    windows: Windows,
    runs: tuple[tuple[int, ...], ...],
    record: np.dtype,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    cores = []
    for letter, sizes, place in zip(windows.letters, runs, block_id, strict=False):
        start = windows.reaches.get(letter, 0) if place else 0
        cores.append(range(start, start + sizes[place]))
    records = np.empty(images.shape, record)
    outputs = records["image"], records["std"] if windows.options.return_std else None
    own = replace(windows, lengths=images.shape[:-3])
    denoise_into(outputs, images, masks, own, dict(zip(windows.letters, cores, strict=True)))
    return records[tuple(slice(core.start, core.stop) for core in cores)]
