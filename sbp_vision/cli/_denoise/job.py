"""From the arguments of ``denoise`` to one job for each image, and what a job does."""

import os
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import sbp_vision as sv

from ..._runtime.units import full_scale
from ...io._images.channels import without_alpha
from ...io._images.formats import SUFFIXES, natural_suffix
from .._batch.jobs import Report, Resources
from .._options import Sigma
from .._paths import FIGURE_SUFFIXES, Planner, beside, check_same_size, listing, unique

if TYPE_CHECKING:
    from ...denoising._denoise import Denoised

_MISSING_ABOVE = 0.25  # of a mask's white, so that the soft edge of a brush counts


class DenoiseSettings(NamedTuple):
    sigma: Sigma | None
    model: str
    noise: str
    solver: str | None
    seed: int


class DenoiseOutputs(NamedTuple):
    """The output options as typed: each names a file or a folder."""

    image: str | None
    std: str | None
    comparison: str | None


@dataclass(frozen=True)
class DenoiseJob:
    source: Path
    output: Path
    std: Path | None
    comparison: Path | None
    mask: Path | None
    settings: DenoiseSettings

    def inputs(self) -> list[Path]:
        return [path for path in (self.source, self.mask) if path]

    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.std, self.comparison) if path]

    def recall(self) -> Report:
        return Report()

    def run(self, resources: Resources) -> Report:
        image, metadata = sv.io.read_image(self.source, return_metadata=True)
        missing = self._missing(image)
        self._check_outputs(image)
        white = metadata.white or full_scale(without_alpha(image))
        sigma = _in_units(self.settings.sigma, image, white)

        clean, std, used = self._denoise(image, sigma, missing, resources)
        if metadata.white:
            np.minimum(without_alpha(clean), metadata.white, out=without_alpha(clean))

        sv.io.write_image(self.output, clean, metadata)
        if self.std:
            sv.io.write_image(self.std, without_alpha(std))
        if self.comparison:
            figure = sv.plotting.side_by_side({"before": image, "after": clean}, white=white)
            sv.io.write_figure(self.comparison, figure)
        origin = " (estimated)" if sigma is None else ""
        noise = "Poisson noise" if used is None else f"sigma {used:.4g}{origin}"
        return Report(f"{self.source} -> {self.output}  {noise}")

    def _missing(self, image: np.ndarray) -> np.ndarray | None:
        if not self.mask:
            return None
        missing = sv.io.read_mask(self.mask, _MISSING_ABOVE)
        check_same_size(self.source, image, self.mask, missing)
        return missing

    def _check_outputs(self, image: np.ndarray) -> None:
        sv.io.check_output(self.output, image=image)
        if self.std:
            sv.io.check_output(self.std, (".tif", ".tiff", ".pfm", ".npy"))
        if self.comparison:
            sv.io.check_output(self.comparison, FIGURE_SUFFIXES)

    def _denoise(
        self,
        image: np.ndarray,
        sigma: float | None,
        missing: np.ndarray | None,
        resources: Resources,
    ) -> "Denoised":
        from ...denoising._denoise import run
        from ...denoising._posterior.solvers import choose_solver
        from ...denoising._request import Request

        _, model, noise, solver, seed = self.settings
        job = Request(model, choose_solver(model, solver, seed), wants_std=bool(self.std))
        return run(image, sigma, job, noise=noise, mask=missing, **asdict(resources))


def plan(
    inputs: list[Path],
    mask: Path | None,
    outputs: DenoiseOutputs,
    settings: DenoiseSettings,
    resuming: bool,
) -> tuple[list[DenoiseJob], set[Path]]:
    """Return a job for each image, and the folders to make for them."""
    sources = _sources(inputs, resuming)
    planner = Planner(sources, batch=len(inputs) > 1 or os.path.isdir(inputs[0]))
    folder = planner.folder(outputs.image)
    images = planner.place(outputs.image, [_default(source, folder) for source in sources])
    stds = planner.place_extra(outputs.std, images, "_std.tif")
    comparisons = planner.place_extra(outputs.comparison, images, "_comparison.png")
    each = zip(sources, images, stds, comparisons, strict=True)
    return [DenoiseJob(*paths, mask, settings) for paths in each], planner.folders


def _sources(inputs: list[Path], resuming: bool) -> list[Path]:
    """Open the folders. An earlier run's results are no new inputs, unless named afresh."""
    sources = []
    for path in inputs:
        found = [path]
        if os.path.isdir(path):
            found = [
                p for p in listing(path) if p.suffix.lower() in SUFFIXES and not os.path.isdir(p)
            ]
            if not found:
                raise ValueError(f"there are no images in {path} (its subfolders are not searched)")
        sources += found
    results = {source.parent / f"{source.stem}_denoised" for source in sources}
    named = set() if resuming else set(inputs)
    return unique(p for p in sources if p in named or p.parent / p.stem not in results)


def _default(source: Path, folder: Path | None) -> Path:
    """In another folder a result keeps its input's name."""
    elsewhere = folder and os.path.realpath(folder) != os.path.realpath(source.parent)
    return beside(source, ("" if elsewhere else "_denoised") + natural_suffix(source))


def _in_units(sigma: Sigma | None, image: np.ndarray, white: float) -> float | None:
    if sigma is None or not sigma.per_cent:
        return sigma.value if sigma else None
    value, brightest = sigma.value / 100 * white, without_alpha(image).max()
    if image.dtype.kind in "iu" and white > 4095 and 0 < brightest <= white / 16:
        warnings.warn(
            f"--sigma {sigma.value:g}% of {white:g} is {value:.4g}, but no value is above "
            f"{brightest}; for data of fewer bits than its file, give sigma in the file's units",
            stacklevel=2,
        )
    return value
