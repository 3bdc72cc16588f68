"""From the arguments of ``denoise`` to one job for each file."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import sbp_vision as sv

from .. import _console
from .._options import Sigma
from .._paths import Planner, listing, unique
from .job import DenoiseJob

# Files that lie beside images, and that nobody would take for one.
_NOT_IMAGES = {
    ".txt", ".md", ".json", ".xml", ".xmp", ".csv", ".tsv", ".yaml", ".yml", ".toml", ".ini",
    ".log", ".py", ".html", ".db", ".aae", ".srt", ".vtt", ".prj", ".wld", ".tfw", ".pgw", ".jgw",
}  # fmt: skip
#: The formats that hold every type of --dtype, and those that hold one of them.
_ANY_TYPE = "TIFF", "OME-TIFF", "FITS", "Zarr", "NumPy", "NIfTI"
_HOLDERS = {
    "float32": ("OpenEXR", "PFM", "MRC"),
    "int16": ("MRC",),
    "uint16": ("PNG", "MRC", "DNG"),
    "uint8": ("PNG", "JPEG", "WebP"),
}


class DenoiseOutputs(NamedTuple):
    """The output options as typed: the first three each name a file or a folder."""

    image: str | None
    std: str | None
    comparison: str | None
    jpeg_quality: int | None = None


def plan(
    inputs: list[Path],
    mask: Path | None,
    outputs: DenoiseOutputs,
    sigma: Sigma | None,
    reading: dict[str, Any],
    options: dict[str, Any],
    resuming: bool,
) -> tuple[list[DenoiseJob], set[Path]]:
    """Return a job for each file, and the folders to make for them."""
    companions = _one_of_each_set(_sources(inputs, outputs, resuming))
    sources = list(companions)
    planner = Planner(sources, batch=len(inputs) > 1 or _is_folder(inputs[0]))
    folder = planner.folder(outputs.image)
    images = planner.place(
        outputs.image, [_default(source, folder, options["dtype"]) for source in sources]
    )
    stds = planner.place_extra(outputs.std, images, "_std.tif")
    comparisons = planner.place_extra(outputs.comparison, images, "_comparison.png")
    each = zip(sources, images, stds, comparisons, strict=True)
    jobs = [
        DenoiseJob(*p, mask, sigma, reading, options, companions[p[0]], outputs.jpeg_quality)
        for p in each
    ]
    return jobs, planner.folders


def _one_of_each_set(sources: list[Path]) -> dict[Path, tuple[Path, ...]]:
    """Return each source with its companions. Any file of an OME-TIFF set stands for them all."""
    chosen, taken = {}, set[str]()
    for source in sources:
        if os.path.abspath(source) not in taken:
            chosen[source] = tuple(sv.io.companion_files(source))
            taken.update(map(os.path.abspath, chosen[source]))
    if count := len(sources) - len(chosen):
        _console.note(f"{count} inputs belong to the sets of others, and go into their results")
    return chosen


def _is_folder(path: Path) -> bool:
    """A Zarr store is a folder that stands for one file."""
    kind = sv.io.identify(path) if os.path.isdir(path) else None
    return os.path.isdir(path) and not (kind and kind.name == "Zarr")


def _sources(inputs: list[Path], outputs: DenoiseOutputs, resuming: bool) -> list[Path]:
    """Open the folders. An earlier run's results are no new inputs, unless named afresh."""
    targets = {os.path.realpath(option) for option in outputs[:3] if option}
    sources = [
        s for path in inputs for s in (_images(path, targets) if _is_folder(path) else [path])
    ]
    stems = {source: source.parent / _name(source)[0] for source in sources}
    results = {Path(f"{stem}_denoised") for stem in stems.values()}
    named = set() if resuming else set(inputs)
    earlier = {path for path in sources if stems[path] in results and path not in named}
    for path in sorted(earlier) if not resuming else ():
        _console.note(f"{path} is left out, as the result of an earlier run")
    return unique(path for path in sources if path not in earlier)


def _images(folder: Path, targets: set[str]) -> list[Path]:
    """Return what a folder holds to denoise, and name whatever else might be an image."""
    found = []
    for path in sorted(folder.glob(".*")):
        if not path.name.startswith("._") and path.suffix != ".part" and sv.io.identify(path):
            _console.warn(f"{path} is left out: it is hidden; name it as an input to have it read")
    for path in listing(folder):
        if _is_folder(path):
            if os.path.realpath(path) not in targets:
                _console.note(f"{path} is left out: subfolders are not searched")
        elif sv.io.identify(path):
            found.append(path)
        elif path.suffix.lower() not in _NOT_IMAGES:
            _console.warn(f"{path} is left out: {_why_not(path)}")
    if not found:
        raise ValueError(f"there are no images in {folder} (its subfolders are not searched)")
    return found


def _why_not(path: Path) -> str:
    try:
        if os.path.isfile(path):
            sv.io.read_stack(path)
    except (OSError, ValueError, ImportError) as error:
        return str(error).removeprefix(f"cannot read {sv.runtime.printable(path)}: ")
    return "its extension is not that of an image; name it as an input to have it read"


def _name(source: Path) -> tuple[str, str]:
    kind = sv.io.identify(source)
    return (kind.stem, kind.suffix) if kind else (source.stem, ".png")


def _default(source: Path, folder: Path | None, dtype: str | None) -> Path:
    """In another folder a result keeps its input's name. TIFF takes a type that others do not."""
    elsewhere = folder and os.path.realpath(folder) != os.path.realpath(source.parent)
    stem, suffix = _name(source)
    kind = sv.io.identify(stem + suffix) if dtype else None
    if kind and kind.name not in (*_ANY_TYPE, *_HOLDERS.get(dtype or "", ())):
        suffix = ".tif"
    return source.parent / ("" if elsewhere else "_denoised").join((stem, suffix))
