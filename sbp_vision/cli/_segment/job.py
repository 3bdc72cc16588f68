"""What ``segment`` does: read the guide, label the image, and write the labels and an overlay."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sbp_vision as sv

from ...io import Stack
from .. import _console
from .._paths import check_clashes, make_folder
from .files import Subject, named_after, read_guide
from .overlay import default_colours, draw_overlay, shown
from .paint import Colour, painted_strokes

_FLAGS = {"logits=True": "--logits", "label_axis=0 or -1": "--label-axis first or last"}
_BLENDED = "that blend into each other"  # how `sv.segment` refuses soft strokes


def segment_file(
    subject: Subject,
    guide: Path,
    is_scribbled: bool,
    output: Path,
    folders: Iterable[Path],
    options: dict[str, Any],
) -> None:
    overlay, shape = named_after(output, "_overlay.png"), subject.pixels.shape[:-1]
    metadata = subject.stack.metadata.geometry()
    check_clashes([subject.path, guide], [output, overlay])
    given = read_guide(guide, options["max_memory"])
    for folder in folders:
        make_folder(folder)
    sv.io.check_output(output, stacks=Stack(np.zeros(shape, np.uint8), subject.axes, metadata))
    sv.io.check_output(overlay)
    run: Callable[[np.ndarray], Any] = partial(
        sv.segment if is_scribbled else sv.refine_labels,
        subject.pixels,
        spacing=subject.spacing,
        **options,
    )
    try:
        result, given, colours = (
            _from_scribbles(run, given, subject) if is_scribbled else (run(given), given, [])
        )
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


def _from_scribbles(
    run: Callable[[np.ndarray], Any], given: np.ndarray, subject: Subject
) -> tuple[Any, np.ndarray, list[Colour]]:
    """Return the result, the scribbles as numbers, and their colours if they were painted."""
    shape = subject.pixels.shape[:-1]
    is_image = given.dtype.kind == "u" and given.itemsize <= 2 and given.shape[2:] < (5,)
    if not is_image or given.ndim > 3 or given.shape[:2] != shape:
        return run(given), given, []
    if given.ndim == 2 and np.bincount(given.ravel()).argmax() != np.iinfo(given.dtype).max:
        try:
            return run(given), given, []
        except ValueError as error:
            if _BLENDED not in str(error):
                raise
    paint = np.atleast_3d(given // (np.iinfo(given.dtype).max // 255))
    greys = subject.pixels[..., 0] if subject.pixels.shape[-1] == 1 else None
    image = shown(subject.pixels, subject.stack.full_scale())
    marks, colours = painted_strokes(paint, image, greys)
    return run(marks), marks, colours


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
