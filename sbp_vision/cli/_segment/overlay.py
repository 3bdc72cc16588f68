"""Labels drawn over their image."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from skimage.segmentation import find_boundaries

from .paint import Colour

_TINT = 0.35
_PLANES = 4  # of a volume, side by side


def shown(pixels: np.ndarray, white: float | None) -> np.ndarray:
    """Return ``[..., channels]`` as 8-bit RGB; with no `white`, stretched to its own range."""
    values = np.ma.filled(pixels.astype(np.float32), np.nan)
    values[~np.isfinite(values)] = np.nan
    if values.shape[-1] != 3:
        values = values.mean(-1, keepdims=True)
    low, high = (0, white) if white else np.nanpercentile(values, [0.1, 99.9])
    levels = np.nan_to_num((values - low) * (255 / (high - low or 1))).clip(0, 255)
    return np.broadcast_to(levels.round().astype(np.uint8), (*values.shape[:-1], 3))


def default_colours(count: int) -> list[Colour]:
    table = colormaps["tab10" if count <= 10 else "tab20"]
    rows = table(np.arange(count) % table.N, bytes=True).tolist()
    return [(red, green, blue) for red, green, blue, _ in rows]


def draw_overlay(
    image: np.ndarray, indices: np.ndarray, marked: np.ndarray, colours: Sequence[Colour]
) -> np.ndarray:
    """Tint each region, and draw its outline and its strokes solid. `indices` picks the colours.

    A volume shows a few planes, spread over those that hold more than its commonest label.
    """
    if indices.ndim == 3:
        busy = np.flatnonzero((indices != np.bincount(indices.ravel()).argmax()).any((1, 2)))
        parts = np.array_split(busy if len(busy) else np.arange(len(indices)), _PLANES)
        planes = [part[len(part) // 2] for part in parts if len(part)]
        return np.hstack([draw_overlay(image[z], indices[z], marked[z], colours) for z in planes])
    share = np.where(marked | find_boundaries(indices), 1, np.float32(_TINT))[..., None]
    tints = np.array(colours, np.float32)[indices]
    return (image + share * (tints - image)).round().astype(np.uint8)
