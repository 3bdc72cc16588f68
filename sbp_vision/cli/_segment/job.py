"""What ``segment`` does: read the guide, label the image, and write the labels and an overlay."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import sbp_vision as sv

from ...io import Stack
from .. import _console
from .._paths import beside, check_clashes, make_folder
from .files import Subject, read_guide
from .overlay import default_colours, draw_overlay, shown
from .paint import Colour, painted_strokes

_FLAGS = {"logits=True": "--logits", "label_axis=0 or -1": "--label-axis first or last"}
_MOST_GREYS = 32  # more of them in an 8-bit file are blends, and no labels


def segment_file(
    subject: Subject,
    guide: Path,
    is_scribbled: bool,
    output: Path,
    folders: Iterable[Path],
    options: dict[str, Any],
) -> None:
    overlay, shape = beside(output, "_overlay.png"), subject.pixels.shape[:-1]
    metadata = subject.stack.metadata.geometry()
    check_clashes([subject.path, guide], [output, overlay])
    given = read_guide(guide, options["max_memory"])
    for folder in folders:
        make_folder(folder)
    sv.io.check_output(output, stacks=Stack(np.zeros(shape, np.uint8), subject.axes, metadata))
    sv.io.check_output(overlay)
    colours: list[Colour] = []
    try:
        if is_scribbled:
            given, colours = _numbered(given, subject)
        run: Any = sv.segment if is_scribbled else sv.refine_labels
        result = run(subject.pixels, given, spacing=subject.spacing, **options)
    except (TypeError, ValueError) as error:
        message = str(error)
        for argument, flag in _FLAGS.items():
            message = message.replace(argument, flag)
        raise ValueError(f"cannot segment {subject.path} with {guide}: {message}") from None

    indices = np.searchsorted(result.classes, result.labels)
    image = shown(subject.pixels, 255 if subject.pixels.dtype == np.uint8 else None)
    marked = given > 0 if is_scribbled else np.zeros(shape, bool)
    colours = colours or default_colours(len(result.classes))
    drawn = Stack(draw_overlay(image, indices, marked, colours), "YXS")
    labels = result.labels.astype(np.min_scalar_type(result.classes.max()))
    sv.io.write_stack(output, Stack(labels, subject.axes, metadata), also={overlay: drawn})
    _console.say(f"{subject.path} -> {output}, {overlay.name}")
    _report(result.classes, np.bincount(indices.ravel(), minlength=len(colours)), colours)


def _numbered(given: np.ndarray, subject: Subject) -> tuple[np.ndarray, list[Colour]]:
    """Return scribbles as numbers, with their colours if they were painted."""
    shape = subject.pixels.shape[:-1]
    if len(shape) > 2 or given.shape[:2] != shape or given.dtype.kind != "u" or given.itemsize > 2:
        return given, []
    if given.ndim == 2:
        counts = np.bincount(given.ravel())
        is_blended = given.itemsize == 1 and np.count_nonzero(counts) > _MOST_GREYS
        if counts.argmax() != np.iinfo(given.dtype).max and not is_blended:
            return given, []
    if given.ndim > 3 or np.atleast_3d(given).shape[-1] > 4:
        return given, []
    paint = np.atleast_3d(given // (np.iinfo(given.dtype).max // 255))
    return painted_strokes(paint, shown(subject.pixels, subject.stack.full_scale()))


def _report(classes: np.ndarray, sizes: np.ndarray, colours: list[Colour]) -> None:
    for label, size, colour in zip(classes, sizes, colours, strict=True):
        if size:
            _console.say(f"  label {label}  #{bytes(colour).hex()}  {size / sizes.sum():.1%}")
    if np.count_nonzero(sizes) == 1:
        warnings.warn(
            f"every pixel has the label {classes[sizes.argmax()]}; if a small object was lost, "
            "lower --smoothness",
            stacklevel=2,
        )
