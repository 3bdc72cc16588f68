"""Figures of results: curves, disparity maps, their errors, flows, and images side by side.

Each function returns a Matplotlib figure and needs no display. `sbp_vision.io.write_figure`
saves it. Titles and labels are shown as they are, and never read as mathematics.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._runtime.text import printable
from ._runtime.units import display_white

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["curves", "disparity_errors", "disparity_map", "flow_map", "side_by_side"]

_DPI = 100
_MARGIN, _TITLE, _KEY = 12, 30, 90  # pixels around an image, above it, and for its colour bar
_SMALLEST, _LARGEST = 320, 1600  # pixels along a drawn image's longer side
_NOT_SCORED = "#303030"
_MOST_NAMES_INSIDE = 4  # a longer legend would hide curves, and goes beside the axes
#: Middlebury's colour wheel (Baker et al. 2011): red, yellow, green, cyan, blue, magenta and red
#: again, and the step at which each stands. Rightward is red, and it turns as x does toward y.
_WHEEL_COLOURS = np.array(
    [(1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1), (1, 0, 1), (1, 0, 0)]
)
_WHEEL_STEPS = np.array([0, 15, 21, 25, 36, 49, 55])


def curves(
    series: Mapping[str, tuple[ArrayLike, ArrayLike]],
    *,
    xlabel: str,
    ylabel: str,
    title: str = "",
    logx: bool = False,
    logy: bool = False,
) -> "Figure":
    """Draw named curves on one pair of axes.

    Parameters
    ----------
    series : mapping of str to (x, y)
        Each curve's name in the legend, and its points.
    xlabel, ylabel, title : str
    logx, logy : bool
        Whether that axis is logarithmic.

    Returns
    -------
    matplotlib.figure.Figure
    """
    is_crowded = len(series) > _MOST_NAMES_INSIDE
    figure = _figure(900 if is_crowded else 700, 450, layout="constrained")
    axes = figure.add_subplot()
    lines = [
        axes.plot(x, y, marker="o" if np.size(x) <= 30 else "", markersize=4)[0]
        for x, y in series.values()
    ]
    axes.set_xscale("log" if logx else "linear")
    axes.set_yscale("log" if logy else "linear")
    axes.set_xlabel(_literal(xlabel))
    axes.set_ylabel(_literal(ylabel))
    axes.set_title(_literal(title))
    axes.grid(alpha=0.3)
    # Names are set afterwards, because a legend passes over those that start with "_".
    legend = axes.legend(lines, ["curve"] * len(lines), loc="upper left" if is_crowded else "best")
    if is_crowded:
        legend.set_bbox_to_anchor((1, 1))
    for text, name in zip(legend.get_texts(), series, strict=True):
        text.set_text(_literal(name))
    return figure


def disparity_map(
    disparity: ArrayLike, *, title: str = "", limits: tuple[float, float] | None = None
) -> "Figure":
    """Draw a disparity map in colour, near in red and far in blue, with a colour bar.

    Parameters
    ----------
    disparity : array, shape [H, W]
        In pixels. Unknown values (``inf`` or NaN) are left white.
    title : str
    limits : (float, float), optional
        The disparities at the ends of the bar. By default, all but the extreme 0.5% at each end.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib import colormaps

    values = _fitted(_plane("disparity", disparity))
    known = np.isfinite(values)
    if limits is None:
        limits = tuple(np.percentile(values[known], (0.5, 99.5))) if known.any() else (0, 1)
    figure, (axes,) = _panels([title], values.shape, _KEY)
    palette = colormaps["turbo"].with_extremes(bad="white")
    drawn = axes.imshow(values, palette, vmin=limits[0], vmax=limits[1], interpolation="nearest")
    figure.colorbar(drawn, cax=_key_axes(axes), label="disparity (pixels)")
    return figure


def disparity_errors(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None, *, title: str = ""
) -> "Figure":
    """Draw where a disparity map is wrong, in steps at 0.5, 1, 2 and 4 pixels.

    Parameters
    ----------
    estimate, truth : array, shape [H, W]
        In pixels. An unknown estimate is drawn as the largest error.
    mask : array of bool, shape [H, W], optional
        The pixels that count. The rest, and those of unknown ground truth, are drawn dark grey.
    title : str

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.colors import ListedColormap

    estimate, truth = _plane("estimate", estimate), _plane("truth", truth)
    counted = np.ones(truth.shape, bool) if mask is None else np.asarray(mask, bool)
    if not estimate.shape == truth.shape == counted.shape:
        raise ValueError("the estimate, the ground truth and the mask must have the same shape")
    counted = counted & np.isfinite(truth)
    edges = 0.5, 1, 2, 4
    steps = np.digitize(abs(estimate - np.where(counted, truth, 0)), edges, right=True)
    steps = _fitted(np.where(counted, steps, -1))
    colours = _NOT_SCORED, "#f7f7f7", "#fee391", "#fe9929", "#e31a1c", "#800026"
    figure, (axes,) = _panels([title], steps.shape, _KEY + 30)
    drawn = axes.imshow(
        steps, ListedColormap(colours), vmin=-1.5, vmax=4.5, interpolation="nearest"
    )
    bar = figure.colorbar(drawn, cax=_key_axes(axes), label="error (pixels)")
    names = ["not\nscored", *(f"≤ {edge:g}" for edge in edges), f"> {edges[-1]}"]
    bar.set_ticks(range(-1, 5), labels=names)
    return figure


def flow_map(flow: ArrayLike, *, title: str = "", limit: float | None = None) -> "Figure":
    """Draw an optical flow in Middlebury's colour wheel, with the wheel as its key.

    The hue gives the direction, and the saturation the length. No motion is white.

    Parameters
    ----------
    flow : array, shape [H, W, 2]
        In pixels, x and then y. Unknown values (``inf`` or NaN) are drawn black.
    title : str
    limit : float, optional
        The length at the wheel's rim, in pixels; longer motions look like it. By default, the
        length that 1% of the motions exceed, or 1 if that is more.

    Returns
    -------
    matplotlib.figure.Figure
    """
    values = np.asarray(flow, np.float32)
    if values.ndim != 3 or values.shape[2] != 2 or not values.size:
        raise ValueError(f"the flow must have shape [H, W, 2], not {values.shape}")
    x, y = _fitted(values).transpose(2, 0, 1)
    if limit is None:
        lengths = np.hypot(x, y)[np.isfinite(x) & np.isfinite(y)]
        limit = max(float(np.percentile(lengths, 99)) if lengths.size else 0, 1)
    elif not 0 < limit < math.inf:
        raise ValueError(f"limit must be a positive number of pixels, not {limit!r}")
    figure, (axes,) = _panels([title], x.shape, _KEY)
    axes.imshow(_wheel_colours(x / limit, y / limit), interpolation="nearest")
    side, (width, height) = _KEY - _MARGIN, axes.bbox.size
    key = axes.inset_axes((1 + _MARGIN / width, 1 - side / height, side / width, side / height))
    x, y = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    key.imshow(np.where(np.hypot(x, y)[..., None] <= 1, _wheel_colours(x, y), np.uint8(255)))
    key.text(
        0.5, -0.06, f"rim: {limit:.3g} px", ha="center", va="top", size=9, transform=key.transAxes
    )
    key.set_axis_off()
    return figure


def _wheel_colours(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the RGB bytes of motions, given in units of the wheel's radius."""
    is_known = np.isfinite(x) & np.isfinite(y)
    x, y = np.where(is_known, x, 0), np.where(is_known, y, 0)
    steps = np.arctan2(y, x) / (2 * np.pi) % 1 * _WHEEL_STEPS[-1]
    hues = np.dstack([np.interp(steps, _WHEEL_STEPS, channel) for channel in _WHEEL_COLOURS.T])
    colours = 1 - np.minimum(np.hypot(x, y), 1)[..., None] * (1 - hues)
    return np.rint(255 * colours * is_known[..., None]).astype(np.uint8)


def side_by_side(images: Mapping[str, ArrayLike], *, white: float | None = None) -> "Figure":
    """Draw images of one size in a row, pixel for pixel: before and after, for example.

    Shrinking would hide noise, so of an image over 1600 pixels long only the centre is drawn.

    Parameters
    ----------
    images : mapping of str to array
        Each image's title, and its pixels: ``[H, W]`` or ``[H, W, C]``. Alpha is ignored.
    white : float, optional
        The value drawn as white. By default, one that suits the first image.

    Returns
    -------
    matplotlib.figure.Figure
    """
    arrays = [np.atleast_3d(np.asarray(image)) for image in images.values()]
    if len({array.shape[:2] for array in arrays}) != 1 or any(a.ndim > 3 for a in arrays):
        raise ValueError("side_by_side needs one or more images, all of the same size")
    arrays = [array[..., [0, 1, 2] if array.shape[2] > 2 else [0, 0, 0]] for array in arrays]
    white = white or display_white(arrays[0])
    starts = [max(0, side - _LARGEST) // 2 for side in arrays[0].shape[:2]]
    centre = tuple(slice(start, start + _LARGEST) for start in starts)
    shown = [
        _fitted(np.nan_to_num(array[centre] / np.float32(white)).clip(0, 1)) for array in arrays
    ]
    titles = [f"{title} (centre)" if any(starts) else title for title in images]
    figure, panels = _panels(titles, shown[0].shape)
    for axes, pixels in zip(panels, shown, strict=True):
        axes.imshow((pixels * 255).round().astype(np.uint8), interpolation="nearest")
    return figure


def _literal(text: str) -> str:
    return printable(text).replace("$", r"\$")


def _plane(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, np.float32)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"the {name} must have shape [H, W], not {array.shape}")
    return array


def _fitted(pixels: np.ndarray) -> np.ndarray:
    """Repeat or skip whole pixels until the image is of a size to look at."""
    longer = max(pixels.shape[:2])
    skip, repeat = math.ceil(longer / _LARGEST), math.ceil(_SMALLEST / longer)
    return pixels[::skip, ::skip].repeat(repeat, axis=0).repeat(repeat, axis=1)


def _figure(width: int, height: int, layout: Literal["constrained"] | None = None) -> "Figure":
    from matplotlib.figure import Figure

    # The extra fraction keeps rounding from costing the last row or column.
    return Figure(((width + 1e-6) / _DPI, (height + 1e-6) / _DPI), _DPI, layout=layout)


def _panels(
    titles: list[str], shape: tuple[int, ...], key: int = 0
) -> tuple["Figure", list["Axes"]]:
    """Return a row of axes, each exactly as many pixels as the image that it will hold."""
    rows, columns = shape[:2]
    width = len(titles) * (columns + _MARGIN) + _MARGIN + key
    height = rows + 2 * _MARGIN + (_TITLE - _MARGIN if any(titles) else 0)
    figure, panels = _figure(width, height), []
    for index, title in enumerate(titles):
        left = _MARGIN + index * (columns + _MARGIN)
        # A hair smaller, because Matplotlib before 3.11 rounds an image's size up.
        size = (columns - 1e-4) / width, (rows - 1e-4) / height
        axes = figure.add_axes((left / width, _MARGIN / height, *size))
        axes.set_axis_off()
        axes.set_title(_literal(title), fontsize=11)
        panels.append(axes)
    return figure, panels


def _key_axes(axes: "Axes") -> "Axes":
    width = axes.bbox.width
    return axes.inset_axes((1 + _MARGIN / width, 0, 16 / width, 1))
