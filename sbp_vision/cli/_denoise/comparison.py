"""The before-and-after figure of ``denoise --compare``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sbp_vision as sv


class BeforeAndAfter:
    """The middle plane of a series, and of its result."""

    def __init__(self, noisy: "sv.io.Stack") -> None:
        self._noisy, self._middle = noisy, tuple(size // 2 for size in noisy.leading)

    def watching(self, clean: "sv.io.Stack") -> "sv.io.Stack":
        """Return the same result, whose middle plane is kept as it passes to the writer."""

        def planes() -> Iterator[np.ndarray]:
            for index, plane in zip(np.ndindex(clean.leading), clean.planes(), strict=True):
                if index == self._middle:
                    self._after = plane
                yield plane

        return clean.with_planes(planes())

    def take(self, clean: "sv.io.Stack") -> None:
        self._after = np.asarray(clean.pixels[self._middle])

    def figure(self) -> Any:
        before = np.asarray(self._noisy.pixels[self._middle])
        images = {"before": self._shown(before), "after": self._shown(self._after)}
        return sv.plotting.side_by_side(images, white=self._noisy.metadata.white)

    def _shown(self, plane: np.ndarray) -> np.ndarray:
        """Return a plane's colour, or else its first measured band."""
        stack = self._noisy
        axes = stack.axes[len(stack.leading) :]
        order = sorted(range(len(axes)), key=lambda n: ("YXS" + axes).index(axes[n]))
        colour, first = stack.bands.find("RGB"), max(stack.bands.find("L"), 0)
        bands = slice(colour, colour + 3) if colour >= 0 else slice(first, first + 1)
        if (absent := stack.metadata.missing(plane)) is not None:
            plane = np.where(absent, 0, plane)
        plane = np.atleast_3d(plane.transpose(order))
        return plane.reshape(*plane.shape[:3], -1)[:, :, bands, 0]
