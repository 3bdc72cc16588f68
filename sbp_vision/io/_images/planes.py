"""A stack, and the array that reads its planes only when they are wanted."""

import math
import operator
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from ..._runtime.memory import budget, require
from ..._runtime.units import full_scale
from .._files import complete
from .channels import usual_bands
from .metadata import Metadata


class LazyPlanes:
    """A read-only array whose last `plane_ndim` axes come from ``read(number)``, in C order."""

    def __init__(
        self, shape: Iterable[int], dtype: Any, plane_ndim: int, read: Callable[[int], np.ndarray]
    ) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)
        self._leading = self.shape[: self.ndim - plane_ndim]
        self.plane_shape = self.shape[self.ndim - plane_ndim :]
        self._read, self._lock, self._name = read, threading.RLock(), uuid.uuid4().hex
        self._latest: dict[tuple[object, int], np.ndarray] = {}
        #: What a reader read these planes from, so that its writer can copy that instead.
        self.origin: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as an array of the values, since an open file or a decoder cannot travel."""
        require(math.prod(self.shape) * self.dtype.itemsize, budget(None), "pickling this stack")
        return np.asarray, (np.asarray(self),)

    def __dask_tokenize__(self) -> str:
        return self._name  # or Dask would pickle the planes to name them

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"<{' × '.join(map(str, self.shape))} {self.dtype} values, read on demand>"

    def __getitem__(self, key: Any) -> np.ndarray:
        key = self._spelled_out(key)
        outer, inner = key[: len(self._leading)], key[len(self._leading) :]
        chosen = [range(size)[part] for size, part in zip(self._leading, outer, strict=True)]
        numbers = np.zeros((), np.int64)
        for size, part in zip(self._leading, chosen, strict=True):
            numbers = np.add.outer(numbers * size, np.array(part, np.int64))
        if not numbers.ndim:  # a view of the plane that is held, which callers must not change
            return self._plane(int(numbers))[inner]
        part_shape = np.broadcast_to(0, self.plane_shape)[inner].shape
        result = np.empty(numbers.shape + part_shape, self.dtype)
        for where, number in np.ndenumerate(numbers):
            result[where] = self._plane(int(number))[inner]
        return result

    def release(self) -> None:
        """Let go of the plane that is held."""
        with self._lock:
            self._latest.clear()

    def share_with(self, other: "LazyPlanes") -> None:
        """Hold one plane between the two, and never read at the same time."""
        other._latest.update(self._latest)
        self._latest, self._lock = other._latest, other._lock

    def _spelled_out(self, key: Any) -> tuple[Any, ...]:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((n for n, part in enumerate(parts) if part is ...), len(parts))
        named = parts[:gap] + parts[gap + 1 :]
        if len(named) > self.ndim:
            raise IndexError(f"{len(named)} indices are too many for {self.ndim} axes")
        named[gap:gap] = [slice(None)] * (self.ndim - len(named))
        return tuple(part if isinstance(part, slice) else operator.index(part) for part in named)

    def _plane(self, number: int) -> np.ndarray:
        with self._lock:
            if (self._name, number) not in self._latest:
                self._latest.clear()  # so that two planes are never held
                plane = np.ascontiguousarray(self._read(number), self.dtype)
                plane = plane.reshape(self.plane_shape)
                plane.flags.writeable = False
                self._latest[self._name, number] = plane
            return self._latest[self._name, number]


class Rewinding:
    """Random access to what can only be read in order: a step back starts it again.

    Given the `count` of planes, it lets go of the iterator, and all that that holds, at the last.
    """

    def __init__(self, start: Callable[[], Iterator[np.ndarray]], count: int | None = None) -> None:
        self._start, self._count = start, count
        self._planes: Iterator[np.ndarray] | None = None
        self._position = 0

    def __call__(self, number: int) -> np.ndarray:
        planes, self._planes = self._planes, None  # after an error there is no going on
        if planes is None or number < self._position:
            planes, self._position = self._start(), 0
        for plane in planes:
            self._position += 1
            if self._position > number:
                self._planes = None if self._position == self._count else planes
                return plane
        raise ValueError(f"its planes end after {self._position}, and {number + 1} are wanted")


@dataclass(frozen=True, eq=False)
class Stack:
    """One series of a file: an image, or planes along further axes.

    Attributes
    ----------
    pixels : array
        From `read_stack`, an object that reads on demand. It has ``shape``, ``dtype`` and
        ``ndim``; it takes integers and slices, iteration, and `numpy.asarray`. A single plane
        that it returns is read-only. Pickling reads every plane, and gives a NumPy array.
    axes : str
        A letter for each axis, as in `sbp_vision.denoise`: ``"YXS"`` for a colour image,
        ``"TZCYX"`` for a hyperstack. ``I`` and ``Q`` are axes that the file does not explain.
    metadata : Metadata
        What the file says about the pixels.
    """

    pixels: Any
    axes: str
    metadata: Metadata = field(default_factory=Metadata)

    def __post_init__(self) -> None:
        shape, axes = tuple(self.pixels.shape), self.axes
        is_named = isinstance(axes, str) and axes.isascii() and axes.isalpha() and axes.isupper()
        if not is_named or len(axes) != len(shape) or (axes.count("Y"), axes.count("X")) != (1, 1):
            raise ValueError(
                f"the axes {axes!r} do not fit the shape {shape}; "
                "give a capital letter for each axis, with Y and X among them, such as TYX or ZYXS"
            )

    @property
    def leading(self) -> tuple[int, ...]:
        """The sizes of the axes before the first of Y, X and S. The others make up a plane."""
        first = min(self.axes.index(letter) for letter in "YXS" if letter in self.axes)
        return tuple(self.pixels.shape[:first])

    @property
    def bands(self) -> str:
        """A letter for each sample along S, as in `Metadata.bands`."""
        count = self.pixels.shape[self.axes.index("S")] if "S" in self.axes else 1
        stated = self.metadata.bands
        return stated if stated and len(stated) == count else usual_bands(count)

    def planes(self) -> Iterator[np.ndarray]:
        """Read the planes one at a time.

        Yields
        ------
        ndarray
            Each plane, in C order of the leading axes.
        """
        return (np.asarray(self.pixels[index]) for index in np.ndindex(self.leading))

    def with_planes(self, planes: Iterable[np.ndarray]) -> "Stack":
        """Return the same stack with other planes, which `write_stack` takes one at a time.

        Parameters
        ----------
        planes : iterable of ndarray
            In the shape, the type and the order of this stack's own. They can be read once.

        Returns
        -------
        Stack
        """
        pending, count = [iter(planes)], count_planes(self)

        def start() -> Iterator[np.ndarray]:
            if not pending:
                raise ValueError("these planes come from an iterator, and have been read already")
            try:
                rest = pending.pop()
                yield from islice(rest, count - 1)
                last = list(islice(rest, 1))
                del rest  # which frees whatever made the planes, before the next series begins
                while last:
                    yield last.pop()
            except (OSError, ValueError) as error:
                complete(error)
                raise

        shape = self.pixels.shape
        lazy = LazyPlanes(
            shape, self.pixels.dtype, len(shape) - len(self.leading), Rewinding(start)
        )
        return replace(self, pixels=lazy)

    def full_scale(self) -> float:
        """Find the value of white.

        Returns
        -------
        float
            The value that the file states, or the type's largest, or one to suit the first plane.
        """
        if self.metadata.white:
            return self.metadata.white
        if self.pixels.dtype.kind in "iu" and self.pixels.dtype.itemsize <= 2:
            return full_scale(np.empty(0, self.pixels.dtype))
        plane = next(self.planes())
        counted = np.ones(plane.shape, bool)
        if (missing := self.metadata.missing(plane)) is not None:
            counted = ~missing
        if self.axes.endswith("S"):
            counted &= [band in "RGBL" for band in self.bands]
        return full_scale(plane[counted])


def image_stack(pixels: Any, metadata: Metadata) -> Stack:
    """Return the stack of one image."""
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    return Stack(pixels, "YXS"[: pixels.ndim], metadata)


def lazy_stack(
    axes: str,
    leading: tuple[int, ...],
    plane: tuple[int, ...],
    dtype: Any,
    read: Callable[[int], np.ndarray],
    metadata: Metadata,
) -> Stack:
    """Return a stack of ``[H, W]`` or ``[H, W, S]`` planes; `axes` names the leading ones."""
    plane = plane[:2] if plane[2:] == (1,) else plane
    pixels = LazyPlanes(leading + plane, dtype, len(plane), read)
    return Stack(pixels, axes + "YXS"[: len(plane)], metadata)


def count_planes(stack: Stack) -> int:
    return math.prod(stack.leading)


def is_upright(stack: Stack) -> bool:
    """Say whether each plane is an image: rows, columns, and perhaps samples."""
    return stack.axes[len(stack.leading) :] in ("YX", "YXS")


def with_samples_last(stack: Stack) -> Stack:
    """Return a stack whose planes are ``SYX`` as one of images, and any other as it is."""
    leading = stack.leading
    if stack.axes[len(leading) :] != "SYX":
        return stack
    samples, *size = stack.pixels.shape[-3:]

    def read(number: int) -> np.ndarray:
        return np.moveaxis(np.asarray(plane_of(stack, number)), 0, -1)

    plane, dtype = (*size, samples), stack.pixels.dtype
    return lazy_stack(stack.axes[:-3], leading, plane, dtype, read, stack.metadata)


def plane_of(stack: Stack, number: int) -> Any:
    index = np.unravel_index(number, stack.leading) if stack.leading else ()
    return stack.pixels[tuple(map(int, index))]


def hold_one_plane(stacks: Iterable[Stack]) -> None:
    """Keep a file of a thousand series from holding a plane of each."""
    lazy = [stack.pixels for stack in stacks if isinstance(stack.pixels, LazyPlanes)]
    for planes in lazy[1:]:
        planes.share_with(lazy[0])
