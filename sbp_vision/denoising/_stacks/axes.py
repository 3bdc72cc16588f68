"""What the letters of `axes` say about an array."""

from typing import Any, NamedTuple

#: The axes along which neighbouring planes are fused, in that order.
FUSION_AXES = "TZ"

_MOST_SAMPLES = 4  # red, green, blue and alpha


class AxisOrder(NamedTuple):
    """An order of the axes in which the images ``[Y, X, S]`` come last."""

    order: tuple[int, ...]
    #: Of the axes before the image's.
    letters: str
    has_samples: bool

    def images(self, array: Any) -> Any:
        """Return a view ``[..., Y, X, S]``."""
        array = array.transpose(self.order)
        return array if self.has_samples else array[..., None]

    def restored(self, images: Any) -> Any:
        """Return a view with the axes as they were."""
        array = images if self.has_samples else images[..., 0]
        return array.transpose([self.order.index(axis) for axis in range(len(self.order))])


def check_axes(axes: Any, shape: tuple[int, ...] | None = None) -> str:
    """Return the letters in upper case."""
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string with a letter for each axis, not {axes!r}")
    letters = axes.upper()
    if not (axes.isascii() and axes.isalpha() and "Y" in letters and "X" in letters):
        raise ValueError(
            f"axes must be letters with Y and X among them, such as 'TYX' or 'ZCYX', not {axes!r}"
        )
    if repeated := [letter for letter in "YXSTZ" if letters.count(letter) > 1]:
        raise ValueError(f"axes={axes!r} names {repeated[0]} more than once")
    if shape is not None and len(letters) != len(shape):
        raise ValueError(
            f"axes={axes!r} names {len(axes)} axes, but the shape {tuple(shape)} has {len(shape)}"
        )
    return letters


def has_fusion_axis(axes: Any, shape: tuple[int, ...] | None) -> bool:
    """Say whether T or Z may hold several planes. The arguments need not have been checked."""
    letters = axes.upper() if isinstance(axes, str) else ""
    sizes = dict(zip(letters, shape or (), strict=False))
    return any(letter in letters and sizes.get(letter) != 1 for letter in FUSION_AXES)


def layout(axes: str, shape: tuple[int, ...]) -> AxisOrder:
    """Put separate images first, and then the longer fusion axis, so that windows are small."""
    has_samples = "S" in axes and shape[axes.index("S")] <= _MOST_SAMPLES
    image = [axes.index(letter) for letter in "YXS"[: 2 + has_samples]]
    others = sorted(
        (axis for axis in range(len(axes)) if axis not in image),
        key=lambda axis: (1, -shape[axis]) if axes[axis] in FUSION_AXES else (0, axis),
    )
    return AxisOrder((*others, *image), "".join(axes[axis] for axis in others), has_samples)


def mask_shapes(axes: str, shape: tuple[int, ...]) -> dict[tuple[int, ...], tuple[int, ...]]:
    """Return each shape that a mask may have, with that shape padded by axes of length 1."""
    shapes = {}
    for kept in "YX", "YXS", axes.replace("S", ""), axes:
        padded = tuple(size if a in kept else 1 for a, size in zip(axes, shape, strict=True))
        shapes[tuple(size for a, size in zip(axes, shape, strict=True) if a in kept)] = padded
        shapes[padded] = padded
    return shapes
