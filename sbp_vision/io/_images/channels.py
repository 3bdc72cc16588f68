"""The colour of an image, apart from its alpha."""

import numpy as np


def has_alpha(image: np.ndarray) -> bool:
    return image.shape[2:] in ((2,), (4,))


def without_alpha(image: np.ndarray) -> np.ndarray:
    """Return a view of the one grey or three colour channels, as ``[H, W, C]``."""
    return image[..., :-1] if has_alpha(image) else np.atleast_3d(image)


def is_grey(image: np.ndarray) -> bool:
    """Say whether the picture has no colour, however many channels it is stored in."""
    colour = without_alpha(image)
    others = (colour[..., channel] for channel in range(1, colour.shape[2]))
    return all(np.array_equal(colour[..., 0], other, equal_nan=True) for other in others)
