"""Find strokes of colour in a file from a paint program."""

import colorsys

import numpy as np
from scipy import ndimage

Colour = tuple[int, int, int]

# In levels of 255, and in the channel that differs most.
_UNPAINTED = 40  # the most by which JPEG changes a pixel that was left alone
_SAME_PAINT = 48  # the most by which a stroke's pixel differs from its colour
_LEVELS = 16  # the step in which colours are counted
_FRINGE = 3  # pixels around a stroke that anti-aliasing and JPEG blend with it
_LEAST_PIXELS = 4  # of a colour, clear of other strokes
_MOST_COLOURS = 24


def painted_strokes(paint: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, list[Colour]]:
    """Return strokes that are numbered from 1, and their colours.

    `paint` is ``[H, W, 1 to 4]`` and `image` is RGB, both from 0 to 255.
    """
    has_alpha = paint.shape[-1] in (2, 4)
    colours = np.broadcast_to(paint[..., :-1] if has_alpha else paint, image.shape).astype(np.int16)
    if has_alpha and (paint[..., -1] == 0).mean() > 0.5:
        marked = paint[..., -1] > paint[..., -1].max() / 2
    else:
        bases = _commonest(colours.reshape(-1, 3)), image
        marked = min((_gap(colours, base) > _UNPAINTED for base in bases), key=np.count_nonzero)
    pending, near, strokes = marked.copy(), np.zeros_like(marked), {}
    while np.count_nonzero(pending) >= _LEAST_PIXELS:
        colour = _commonest(colours[pending])
        stroke = marked & (_gap(colours, colour) <= _SAME_PAINT) & ~near
        strokes[tuple(colour.tolist())] = stroke
        near |= ndimage.maximum_filter(stroke, 2 * _FRINGE + 1)
        pending &= ~near
        if len(strokes) > _MOST_COLOURS or marked.mean() > 0.5:
            raise ValueError(
                "no strokes can be told from their background; paint them in plain, opaque "
                "colours on a transparent layer, a blank canvas or a copy of the image"
            )
    marks, palette = np.zeros(marked.shape, np.uint8), sorted(strokes, key=_rainbow_place)
    for label, each in enumerate(palette, 1):
        marks[strokes[each]] = label
    return marks, palette


def _gap(colours: np.ndarray, other: np.ndarray) -> np.ndarray:
    return abs(colours - other).max(-1)


def _commonest(colours: np.ndarray) -> np.ndarray:
    bins = (colours // _LEVELS) @ [_LEVELS**2, _LEVELS, 1]
    return np.median(colours[bins == np.bincount(bins).argmax()], 0).astype(np.int16)


def _rainbow_place(colour: Colour) -> tuple[bool, int, float]:
    """Red to magenta, and then black to white."""
    hue, _, value = colorsys.rgb_to_hsv(*colour)
    is_grey = max(colour) - min(colour) < _UNPAINTED
    return is_grey, 0 if is_grey else round(hue * 12) % 12, value
