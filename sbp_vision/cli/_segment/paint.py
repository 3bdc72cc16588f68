"""Find strokes of colour in a file from a paint program."""

import colorsys
import warnings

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
_PLAIN = 2  # the most by which opaque paint varies in a lossless file
_PLAIN_SHARE = 0.25  # of a stroke's pixels, which have its very colour if it is opaque
_OFF_BLEND = 24  # the most by which a soft edge differs from a mix of its paint and the background
_TONE_SAMPLES, _TONE_WINDOW = 2**14, 101  # pixels that give a view's tone curve, and each median
_ADVICE = (
    "paint them in plain, opaque colours on a transparent layer, a blank canvas "
    "or a copy of the image"
)


def painted_strokes(
    paint: np.ndarray, image: np.ndarray, greys: np.ndarray | None = None
) -> tuple[np.ndarray, list[Colour]]:
    """Return strokes that are numbered from 1, and their colours.

    `paint` is ``[H, W, 1 to 4]`` and `image` is RGB, both from 0 to 255. `greys` are the values
    of a grey image, which may have been painted on at another contrast.
    """
    has_alpha = paint.shape[-1] in (2, 4)
    colours = np.broadcast_to(paint[..., :-1] if has_alpha else paint, image.shape).astype(np.int16)
    if has_alpha and (paint[..., -1] == 0).mean() > 0.5:
        marked, base = paint[..., -1] > paint[..., -1].max() / 2, None
    else:
        base = _background(colours, image, greys)
        marked = _gap(colours, base) > _UNPAINTED
    strokes = _strokes(colours, marked, base)
    marks, palette = np.zeros(marked.shape, np.uint8), sorted(strokes, key=_rainbow_place)
    for label, each in enumerate(palette, 1):
        marks[strokes[each]] = label
    if base is not None and _has_mottled_stroke(colours, marked, strokes):
        warnings.warn(
            f"the strokes' colours vary along them, and were read as {len(palette)} labels; if "
            f"that is wrong, see that the image comes first, and {_ADVICE}",
            stacklevel=2,
        )
    return marks, palette


def _background(colours: np.ndarray, image: np.ndarray, greys: np.ndarray | None) -> np.ndarray:
    """Return what was painted on: a plain canvas, the image, or a view of it."""

    def painted(base: np.ndarray) -> int:
        return int(np.count_nonzero(_gap(colours, base) > _UNPAINTED))

    canvas = np.broadcast_to(_commonest(colours.reshape(-1, 3)), image.shape)
    base = min(canvas, image, key=painted)
    view = base if greys is None else _toned(greys, colours)
    return view if 2 * painted(view) < painted(base) else base


def _toned(greys: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Return a grey image as RGB, through the tone curve that the grey pixels of `colours` show."""
    values = np.ma.filled(greys.astype(float), np.nan).ravel()
    values[~np.isfinite(values)] = np.nan
    usable = np.flatnonzero(np.isfinite(values) & (np.ptp(colours, axis=-1) < _UNPAINTED).ravel())
    if not len(usable):
        return np.zeros_like(colours)
    ends = usable[[values[usable].argmin(), values[usable].argmax()]]
    places = np.append(np.random.default_rng(0).choice(usable, _TONE_SAMPLES), ends)
    places = places[np.argsort(values[places], kind="stable")]
    curve = ndimage.median_filter(colours[..., 1].ravel()[places], _TONE_WINDOW, mode="nearest")
    view = np.nan_to_num(np.interp(values, values[places], curve)).astype(np.int16)
    return np.broadcast_to(view.reshape(*greys.shape, 1), colours.shape)


def _strokes(
    colours: np.ndarray, marked: np.ndarray, base: np.ndarray | None
) -> dict[Colour, np.ndarray]:
    """Sort the marked pixels by their paint, and leave out soft edges, which mix it with `base`."""
    window = (3, 3, 1)
    spread = ndimage.maximum_filter(colours, window) - ndimage.minimum_filter(colours, window)
    soft = marked & (spread.max(-1) > _PLAIN)
    pending, near, strokes = marked.copy(), np.zeros_like(marked), {}
    while np.count_nonzero(pending) >= _LEAST_PIXELS:
        colour = _commonest(colours[pending])
        alike = marked & (_gap(colours, colour) <= _SAME_PAINT)
        stroke, edges = alike & ~near, np.zeros_like(marked)
        if base is not None:
            opacity = np.full(marked.shape, np.nan, np.float32)
            opacity[marked] = _opacity(colours[marked], colour, base[marked])
            # The edge of white paint on black passes through grey, which may be a paint too.
            stronger = (opacity > 1) & ~alike
            stroke &= ~(ndimage.binary_propagation(_around(stronger), mask=alike & soft) & soft)
            edges = soft & (opacity < 1)
        if np.count_nonzero(stroke) >= _LEAST_PIXELS:
            strokes[tuple(colour.tolist())] = stroke
            near |= _around(ndimage.binary_propagation(stroke, mask=edges))
        pending &= ~near & ~alike
        if len(strokes) > _MOST_COLOURS or marked.mean() > 0.5:
            raise ValueError(f"no strokes can be told from their background; {_ADVICE}")
    return strokes


def _opacity(pixels: np.ndarray, colour: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Return how much of `colour` over `base` gives each pixel; NaN where no amount does."""
    change, whole = (np.subtract(each, base, dtype=np.float32) for each in (pixels, colour))
    opacity = (change * whole).sum(-1) / np.maximum(np.square(whole).sum(-1), 1)
    is_mix = (_gap(change, opacity[:, None] * whole) <= _OFF_BLEND) & (opacity > 0)
    return np.where(is_mix, opacity, np.nan)


def _around(stroke: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(stroke, 2 * _FRINGE + 1)


def _has_mottled_stroke(
    colours: np.ndarray, marked: np.ndarray, strokes: dict[Colour, np.ndarray]
) -> bool:
    """Whether a colour that is not plain shares a stroke with another, as sheer paint does."""
    parts = ndimage.label(marked, np.ones((3, 3)))[0]
    owned = {colour: set(np.unique(parts[stroke]).tolist()) for colour, stroke in strokes.items()}
    return any(
        np.mean(_gap(colours[stroke], np.array(colour)) <= _PLAIN) < _PLAIN_SHARE
        and any(owned[colour] & owned[other] for other in strokes if other != colour)
        for colour, stroke in strokes.items()
    )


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
