"""Check two views, and bring them to one form whatever their type, units and exposure."""

import numpy as np
from numpy.typing import ArrayLike

from ..._views.conversion import checked_image, data_and_holes, extremes, to_view
from .._views import Views
from .borders import black_border


def checked_pair(left: ArrayLike, right: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return both views as [H, W, C], without a copy."""
    first, second = checked_image("the left view", left), checked_image("the right view", right)
    if first.shape[:2] != second.shape[:2]:
        sizes = (f"{image.shape[1]} × {image.shape[0]}" for image in (first, second))
        raise ValueError(
            "the views differ in size: the left is {} and the right is {} (width × height), with "
            "the shapes {} and {}; pass the two images of one rectified pair".format(
                *sizes, np.shape(left), np.shape(right)
            )
        )
    return first, second


def prepare_views(pair: tuple[np.ndarray, np.ndarray], stretch: bool, workers: int) -> Views:
    """Convert a checked pair.

    With `stretch` each view gets the same contrast. Without it, white becomes 255 in both.
    """
    sources = [_data_and_mask(image) for image in pair]
    white = None if stretch else _white(sources)
    return Views(*(to_view(image, missing, white, workers) for image, missing in sources))


def _data_and_mask(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop alpha, and find the pixels that are NaN, infinite, masked or a black border."""
    image, missing = data_and_holes(image)
    if missing is None:
        return image, black_border(image)
    if missing.all():
        raise ValueError("a view has no finite pixel; every one is NaN, infinite or masked")
    border = black_border(image)
    return image, missing if border is None or (missing | border).all() else missing | border


def _white(sources: list[tuple[np.ndarray, np.ndarray | None]]) -> float:
    """Return 255 for 8-bit views, and else the power of two that the data fill."""
    if all(image.dtype == np.uint8 for image, _ in sources):
        return 255.0
    peak = max(abs(end) for source in sources for end in extremes(*source))
    return float(2 ** np.ceil(np.log2(peak or 1.0)))
