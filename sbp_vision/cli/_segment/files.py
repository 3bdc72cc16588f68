"""Read the image, the scribbles and the probabilities of ``segment``."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbp_vision as sv

from ...io import Stack
from .._paths import beside

_COLOUR_BANDS = "RGBL"


@dataclass(frozen=True)
class Subject:
    """The image or volume to segment."""

    path: Path
    stack: Stack
    pixels: np.ndarray  # [..., channels], without alpha; masked where there are no data
    axes: str  # those of space
    spacing: tuple[float, ...]

    @property
    def label_suffix(self) -> str:
        name = self.path.name.lower()
        if name.endswith((".nii", ".nii.gz")):
            return name[name.rindex(".nii") :]
        return ".tif" if len(self.axes) > 2 or name.endswith((".tif", ".tiff")) else ".png"


def named_after(path: Path, ending: str) -> Path:
    """Return `path` with `ending` in place of its whole extension, such as ``.nii.gz``."""
    return beside(path.with_suffix("") if path.suffix.lower() in (".gz", ".fz") else path, ending)


def read_subject(
    path: Path, axes: str | None, spacing: tuple[float, ...] | None, max_memory: int | None
) -> Subject:
    stack = _only_series(path, axes, max_memory)
    pixels = np.asarray(stack.pixels)
    if stack.metadata.no_data is not None:
        pixels = np.ma.masked_equal(pixels, stack.metadata.no_data, copy=False)
    if "S" in stack.axes:
        kept = [index for index, band in enumerate(stack.bands) if band in _COLOUR_BANDS]
        pixels = pixels.take(kept or [0], stack.axes.index("S"))
    pixels, space = _channels_last(path, pixels, stack.axes)
    if spacing and len(spacing) != len(space):
        raise ValueError(f"{path} has the axes {space}, so --spacing needs {len(space)} numbers")
    return Subject(path, stack, pixels, space, spacing or _stated_spacing(path, stack, space))


def read_guide(path: Path, max_memory: int | None) -> np.ndarray:
    """Return a NumPy file's array as it is, and any other file's with any channels last."""
    if (kind := sv.io.identify(path)) and kind.name == "NumPy":
        try:
            return np.load(path)
        except (ValueError, EOFError) as error:
            raise ValueError(f"cannot read {path}: {error}") from None
    stack = _only_series(path, None, max_memory)
    pixels = _channels_last(path, np.asarray(stack.pixels), stack.axes)[0]
    if stack.bands in ("LA", "RGBA") and (pixels[..., -1] == stack.full_scale()).all():
        pixels = pixels[..., :-1]
    is_grey = pixels.shape[-1] == 1 or (stack.bands[0] == "R" and (pixels == pixels[..., :1]).all())
    return pixels[..., 0] if is_grey else pixels


def _only_series(path: Path, axes: str | None, max_memory: int | None) -> Stack:
    stacks = sv.io.read_stack(path, axes=axes, max_memory=max_memory)
    if len(stacks) > 1:
        raise ValueError(f"{path} holds {len(stacks)} images; save the one to segment by itself")
    return stacks[0]


def _channels_last(path: Path, pixels: np.ndarray, axes: str) -> tuple[np.ndarray, str]:
    """Return ``[H, W, channels]`` or ``[D, H, W, channels]``, and the letters of space."""
    deep = [n for n, letter in enumerate(axes) if letter not in "YXCS" and pixels.shape[n] > 1]
    if len(deep) > 1:
        raise ValueError(
            f"{path} has the axes {axes}, but segment takes one image or one volume; "
            "split it, or name an axis of channels C with --axes"
        )
    space = [*deep, axes.index("Y"), axes.index("X")]
    pixels = pixels.transpose(*space, *(n for n in range(len(axes)) if n not in space))
    return pixels.reshape(*pixels.shape[: len(space)], -1), "".join(axes[n] for n in space)


def _stated_spacing(path: Path, stack: Stack, axes: str) -> tuple[float, ...]:
    stated = [stack.metadata.spacing[axis] for axis in axes if axis in stack.metadata.spacing]
    if len(stated) == len(axes) and len({unit for _, unit in stated}) == 1:
        return tuple(abs(step) for step, _ in stated)
    if len(axes) > 2:
        warnings.warn(
            f"{path} does not state its voxels' three sides in one unit, so they are taken as "
            "cubes; --spacing gives them",
            stacklevel=2,
        )
    return (1.0,) * len(axes)
