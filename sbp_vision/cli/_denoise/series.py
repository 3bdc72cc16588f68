"""One series of a file, on its way from the input to the outputs."""

import math
import re
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Resources
from .._options import Sigma


class DenoiseSettings(NamedTuple):
    sigma: Sigma | None
    model: str
    noise: str
    quality: str
    solver: str | None
    seed: int
    axes: str | None


@dataclass
class Series(ABC):
    """What is the same however the work is cut up."""

    stack: "sv.io.Stack"
    missing: np.ndarray | None
    settings: DenoiseSettings
    resources: Resources
    wants_std: bool
    sigma: float | None = field(default=None, init=False)

    @abstractmethod
    def clean(self) -> "sv.io.Stack":
        """Return the result, which is computed as it is written."""

    @abstractmethod
    def std(self) -> "sv.io.Stack":
        """Return the error bars, once the result has been written."""

    @abstractmethod
    def middle_result(self) -> np.ndarray: ...

    def like_std(self) -> "sv.io.Stack":
        """Return a stack of zeros that is shaped as the error bars, which alpha has none of."""
        zeros = np.broadcast_to(np.float32(0), self.stack.pixels.shape)
        has_no_data = self.stack.metadata.missing(zeros[self.middle]) is not None
        axes, count = self.stack.axes, len(self._measured())
        if axes.endswith("S"):
            zeros, axes = (zeros[..., 0], axes[:-1]) if count == 1 else (zeros[..., :count], axes)
        bands = "".join(self.stack.bands[n] for n in self._measured())
        geometry = self.stack.metadata.geometry()
        return sv.io.Stack(
            zeros, axes, replace(geometry, bands=bands, no_data=math.nan if has_no_data else None)
        )

    def before_and_after(self) -> tuple[dict[str, np.ndarray], float | None]:
        """Return the middle plane's colour or first band, and the stated value of white."""
        axes = self.stack.axes[len(self.stack.leading) :]
        order = sorted(range(len(axes)), key=lambda n: "YXS".find(axes[n]) % 4)
        colour, first = self.stack.bands.find("RGB"), self._measured()[0]
        shown = slice(colour, colour + 3) if colour >= 0 else slice(first, first + 1)
        planes = {
            "before": np.asarray(self.stack.pixels[self.middle]),
            "after": self.middle_result(),
        }
        pictures = {}
        for title, plane in planes.items():
            if (absent := self.stack.metadata.missing(plane)) is not None:
                plane = np.where(absent, 0, plane)
            plane = np.atleast_3d(plane.transpose(order))
            pictures[title] = plane.reshape(*plane.shape[:3], -1)[:, :, shown, 0]
        return pictures, self.stack.metadata.white

    def summary(self) -> str:
        stack, parts = self.stack, []
        if stack.leading:
            parts.append(f"{' × '.join(map(str, stack.pixels.shape))} {stack.axes}")
        if self.settings.noise == "poisson":
            parts.append("Poisson noise")
        elif self.sigma is not None:
            parts.append(f"sigma {self.sigma:.4g}{'' if self.settings.sigma else ' (estimated)'}")
        if count := stack.bands.count("N"):
            parts.append(f"{count} of {len(stack.bands)} channels hold geometry, and are copied")
        if re.fullmatch("[IQ]YXS?", stack.axes) and not self.settings.axes:
            parts.append(f"each plane alone (--axes T{stack.axes[1:]} would use its neighbours)")
        return ", ".join(parts)

    @property
    def middle(self) -> tuple[int, ...]:
        return tuple(size // 2 for size in self.stack.leading)

    def spread(self, picture: np.ndarray) -> np.ndarray:
        """Return a ``[H, W]`` array in a shape that broadcasts against the stack."""
        axes = self.stack.axes
        picture = picture if axes.index("Y") < axes.index("X") else picture.T
        return np.expand_dims(picture, tuple(n for n, axis in enumerate(axes) if axis not in "YX"))

    def _measured(self) -> list[int]:
        return [n for n, band in enumerate(self.stack.bands) if band in "RGBL"] or [0]

    def _std_bands(self, std: Any) -> Any:
        return std[..., self._measured()] if self.stack.axes.endswith("S") else std

    def _options(self, groups: int) -> dict[str, Any]:
        """Return the arguments of the denoiser. Groups that run side by side share the budget."""
        _, model, noise, quality, solver, seed, _ = self.settings
        budget = self.resources.max_memory
        return {
            "sigma": self._given_sigma(),
            **{"model": model, "noise": noise, "quality": quality, "solver": solver, "seed": seed},
            "mask": self.missing,
            "return_std": self.wants_std,
            "max_memory": budget and max(budget // max(groups, 1), 1),
            "workers": self.resources.workers,
        }

    def _given_sigma(self) -> float | None:
        sigma = self.settings.sigma
        if sigma is None or not sigma.per_cent:
            return sigma.value if sigma else None
        white = self.stack.full_scale()
        value = sigma.value / 100 * white
        if self.stack.pixels.dtype.kind == "f" or white > 4095:
            brightest = np.fmax.reduce(self._std_bands(next(self.stack.planes())), axis=None)
            if 0 < brightest <= white / 16:
                warnings.warn(
                    f"--sigma {sigma.value:g}% of {white:g} is {value:.4g}, but no value is above "
                    f"{brightest:g}; for dark data, or data of fewer bits than its file, "
                    "give sigma in the file's units",
                    stacklevel=2,
                )
        return value
