"""From nodes to pixels."""

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, at, gather, pointer, store_some
from ..._runtime.threads import run_split
from .._maps import DisparityMaps
from .._vectors import counting, floats
from .surface import Surface
from .weighted_median import Sites

_GRAIN = 2**16  # pixels


def to_pixels(
    nodes: DisparityMaps, surface: Surface, block: int, shape: tuple[int, int], workers: int
) -> DisparityMaps:
    """Give each pixel its node's values, and the disparity of the node's plane in `surface`."""
    maps = DisparityMaps(*(np.empty(shape, part.dtype) for part in nodes))

    def job(start: int, stop: int) -> None:
        _spread(_in_bytes(nodes), surface, block, start, stop, _in_bytes(maps))

    run_split(job, len(nodes.valid), workers, -(-_GRAIN // (block * shape[1])))
    return maps


def write_sites(sites: Sites, values: DisparityMaps, maps: DisparityMaps) -> None:
    """Write each site's values into all of its pixels."""
    _write_sites(sites, _in_bytes(values), _in_bytes(maps))


def _in_bytes(maps: DisparityMaps) -> DisparityMaps:
    return maps._replace(valid=maps.valid.view(np.uint8))


@kernel
def _spread(
    nodes: DisparityMaps, surface: Surface, block: int, start: int, stop: int, maps: DisparityMaps
) -> None:
    (height, width), columns = maps.disparity.shape, nodes.disparity.shape[1]
    for row in range(start, stop):
        for x in range(0, width, WIDTH):
            place = (floats(counting(x, width - 1)) + 0.5) * (1 / block)
            column = lanes.convert(place, np.int32)
            node = column + row * columns
            level = gather(nodes.disparity, node)
            level += gather(surface.slope_x, node) * (place - floats(column) - 0.5)
            slope, confidence = gather(surface.slope_y, node), gather(nodes.confidence, node)
            valid, error = gather(nodes.valid, node), gather(nodes.error, node)
            for y in range(row * block, min((row + 1) * block, height)):
                pixel, down = y * width + x, (y + 0.5) / block - row - 0.5
                store_some(maps.disparity, pixel, level + slope * down, width - x)
                store_some(maps.confidence, pixel, confidence, width - x)
                store_some(maps.valid, pixel, valid, width - x)
                store_some(maps.error, pixel, error, width - x)


@kernel
def _write_sites(sites: Sites, values: DisparityMaps, maps: DisparityMaps) -> None:
    (height, width), side = maps.disparity.shape, sites.side
    for site in range(len(sites.rows)):
        top, left = at(sites.rows, site) * side, at(sites.columns, site) * side
        for y in range(top, min(top + side, height)):
            for pixel in range(y * width + left, y * width + min(left + side, width)):
                pointer(maps.disparity, pixel)[0] = at(values.disparity, site)
                pointer(maps.confidence, pixel)[0] = at(values.confidence, site)
                pointer(maps.valid, pixel)[0] = at(values.valid, site)
                pointer(maps.error, pixel)[0] = at(values.error, site)
