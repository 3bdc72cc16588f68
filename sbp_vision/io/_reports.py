"""Results for other programs and for people: point clouds, tables and figures."""

import csv
import io
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.text import printable
from .._runtime.units import display_white
from ._files import PathLike, check_writable, naming, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = ".png", ".jpg", ".jpeg", ".svg", ".pdf"


def write_points(path: PathLike, points: ArrayLike, image: ArrayLike | None = None) -> None:
    """Write a point cloud as binary PLY, whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in ``.ply``.
    points : array, shape [H, W, 3] or [N, 3]
        x, y and z, in any unit. Points that are not finite are left out.
    image : array, optional
        A grey value or a colour for each point, such as the left view. It is stored in 8 bits.
    """
    xyz = np.asarray(points, np.float32)
    if xyz.ndim < 2 or xyz.shape[-1] != 3:
        raise ValueError(f"points have shape [H, W, 3] or [N, 3], not {xyz.shape}")
    check_suffix(path, (".ply",))
    kept = np.asarray(np.isfinite(xyz).all(axis=-1))
    columns = dict(zip("xyz", xyz[kept].T, strict=True))
    if image is not None:
        colours = _colours(np.asarray(image), kept)
        columns.update(zip(("red", "green", "blue"), colours.T, strict=True))
    layout = [(name, "<f4" if name in "xyz" else "u1") for name in columns]
    vertices = np.rec.fromarrays(list(columns.values()), dtype=layout)
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property {'float' if name in 'xyz' else 'uchar'} {name}" for name in columns]
    with writing(path) as file:
        file.write("\n".join([*header, "end_header\n"]).encode())
        file.write(vertices.tobytes())


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table as UTF-8 CSV, whole or not at all.

    Parameters
    ----------
    path : str or path
    columns : sequence of str
        The header.
    rows : iterable of sequences
        Numbers, text, or None for an empty cell. Text that a spreadsheet would take for a
        formula gets a leading apostrophe.
    """
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    for row in (columns, *rows):
        if len(row) != len(columns):
            raise ValueError(f"a row has {len(row)} cells, but there are {len(columns)} columns")
        table.writerow(map(_cell, row))
    with writing(path) as file:
        file.write(text.getvalue().encode())


def write_figure(path: PathLike, figure: "Figure") -> None:
    """Save a Matplotlib figure, such as those of `sbp_vision.plotting`, whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in ``.png``, ``.jpg``, ``.svg`` or ``.pdf``.
    figure : matplotlib.figure.Figure
    """
    check_suffix(path, FIGURE_SUFFIXES)
    drawn = io.BytesIO()
    figure.savefig(drawn, format=Path(path).suffix[1:].lower(), dpi="figure")
    with writing(path) as file:
        file.write(drawn.getbuffer())


def check_suffix(path: PathLike, suffixes: Sequence[str]) -> None:
    """Refuse an output that cannot be written, or that has none of these extensions."""
    check_name(path, suffixes)
    check_writable(path)


def check_name(path: PathLike, suffixes: Sequence[str]) -> None:
    with naming("write", path):
        if not Path(path).name.lower().endswith(tuple(suffixes)):
            raise ValueError(f"its name must end in {' or '.join(suffixes)}")


def _colours(image: np.ndarray, kept: np.ndarray) -> np.ndarray:
    if image.shape[: kept.ndim] != kept.shape or image.ndim > kept.ndim + 1:
        raise ValueError(f"the image has shape {image.shape}, but the points have {kept.shape}")
    values = image.reshape(*kept.shape, -1)[kept]
    values = values[:, [0, 1, 2] if values.shape[1] > 2 else [0, 0, 0]]
    scaled = np.nan_to_num(values * np.float32(255 / display_white(values)))
    return scaled.round().clip(0, 255).astype(np.uint8)


def _cell(value: object) -> str:
    if value is None or isinstance(value, numbers.Number):
        return "" if value is None else str(value)
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
