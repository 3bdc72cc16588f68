"""NIfTI-1 and NIfTI-2, whose headers nibabel parses. The axes are the reverse of nibabel's."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from .. import metadata as meta
from ..limits import Refusal, check_real, decoding, optional
from ..planes import Stack, lazy_stack
from ..source import InputFile
from .storage import check_room, lack_of_volume, opened, plane_reader, squeezed, voxel_size

SIGNATURE = rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0"
DTYPES = tuple(np.dtype(code).name for code in "bBhHiIqQfd")

_UNITS = {1: "m", 2: "mm", 3: "µm"}  # by the lowest three bits of xyzt_units
#: By intent code, what is no image: statistics, labels, vectors, matrices, meshes and warps.
_INTENTS = {range(2, 25): "a statistic", range(1002, 1004): "labels", range(1004, 2001): "geometry"}
_INTENTS[range(2006, 2019)] = "a warp"
_CIFTI = range(3000, 3100)
_COLOURS = {128: "RGB", 2304: "RGBA"}  # by data type code
_LONGEST_SIDE = 2**15 - 1  # of NIfTI-1
_ARRAY = "volume"


@dataclass(frozen=True)
class _NiftiHeader:
    header: Any
    #: Of the physical values.
    dtype: np.dtype


def read(source: InputFile) -> list[Stack]:
    """Return the physical values. Beyond Z, nothing tells time from diffusion's directions."""
    nibabel = optional("nibabel", "NIfTI", "nifti")
    with decoding("NIfTI"), opened(source) as file:
        kind = nibabel.Nifti2Header if file.read(8)[4:7] == b"n+2" else nibabel.Nifti1Header
        file.seek(0)
        header = kind(file.read(kind.sizeof_hdr), check=False)
        start = max(int(header["vox_offset"]), kind.single_vox_offset)
        check_room(source, "NIfTI", start)
        source.check_memory((start,), np.uint8)
        file.seek(0)
        if start > kind.single_vox_offset:  # there may be extensions
            header = kind.from_fileobj(io.BytesIO(file.read(start)), check=False)
        shape, stored = (*header.get_data_shape(), 1, 1), header.get_data_dtype()
        slope, intercept = _scaling(header)
    if int(header["intent_code"]) in _CIFTI:
        raise Refusal("it is a CIFTI file, which holds surfaces and no image")
    bands = _COLOURS.get(int(header["datatype"]), "")
    dtype = np.dtype(np.uint8) if bands else stored.newbyteorder("=")
    check_real(dtype)
    if (slope, intercept) != (1, 0):  # float32 must still tell one stored step from the next
        is_fine = stored.itemsize > 2 or abs(intercept) > 2**20 * abs(slope)
        dtype = np.dtype("f8" if is_fine and stored.name != "float32" else "f4")
    read_stored = plane_reader(source, "NIfTI", start, shape[::-1], stored)

    def read_plane(number: int) -> np.ndarray:
        values = read_stored(number)
        if (slope, intercept) != (1, 0):
            return values * np.float64(slope) + intercept
        return values.view(np.uint8) if bands else values

    axes, leading = squeezed("ZQRUVWW"[: len(shape) - 2][::-1], shape[:1:-1])
    metadata = meta.Metadata(
        no_data=math.nan if dtype.kind == "f" else None,
        spacing=_spacing(header, axes),
        native={meta.NIFTI: _NiftiHeader(header, dtype), meta.GUESSED: True},
        roles={} if source.arrays else _roles(header),
    )
    plane = shape[1], shape[0], len(bands) or 1
    return [lazy_stack(axes, leading, plane, dtype, read_plane, metadata)]


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    header = _header(stack)
    header["vox_offset"] = header.single_vox_offset + header.extensions.get_sizeondisk()
    header.write_to(file)
    file.write(bytes(int(header["vox_offset"]) - file.tell()))
    stored, (slope, intercept) = header.get_data_dtype(), _scaling(header)
    for plane in stack.planes():
        if (slope, intercept) != (1, 0):
            plane = (plane.astype(np.float64) - intercept) / slope
        if plane.dtype.kind == "f" and stored.kind in "iu":
            plane = np.nan_to_num(plane).round().clip(np.iinfo(stored).min, np.iinfo(stored).max)
        file.write(np.ascontiguousarray(plane, np.uint8 if stored.names else stored).data)


def lack(stack: Stack) -> str | None:
    if stack.bands != "L" and stack.pixels.dtype != np.uint8:
        return "colour of more than 8 bits"
    return lack_of_volume(stack, 4 + stack.axes[: len(stack.leading)].endswith("Z"))


def also_keeps(stacks: Sequence[Stack]) -> tuple[str, ...]:
    (stack,) = stacks
    scale = (meta.PIXEL_SIZE, meta.PLANE_SPACING) if voxel_size(stack, "mm") else ()
    return *scale, *[meta.AXES] * (stack.axes[: len(stack.leading)] in ("Z", "QZ"))


def _scaling(header: Any) -> tuple[float, float]:
    """A slope of 0 or NaN stands for none, and colours are never scaled."""
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if not slope or not math.isfinite(slope) or int(header["datatype"]) in _COLOURS:
        return 1, 0
    return slope, intercept if math.isfinite(intercept) else 0


def _spacing(header: Any, axes: str) -> dict[str, tuple[float, str]]:
    unit = _UNITS.get(int(header["xyzt_units"]) & 7)
    steps = zip("XYZ"[: 2 + ("Z" in axes)], np.abs(header["pixdim"][1:]).tolist(), strict=False)
    return {axis: (step, unit) for axis, step in steps if unit and 0 < step < math.inf}


def _roles(header: Any) -> dict[str, str]:
    roles = [role for codes, role in _INTENTS.items() if int(header["intent_code"]) in codes]
    return {_ARRAY: roles[0]} if roles else {}


def _header(stack: Stack) -> Any:
    """Return the stack's own header, changed only where it no longer describes the values."""
    nibabel, own = optional("nibabel", "NIfTI", "nifti"), stack.metadata.native.get(meta.NIFTI)
    dtype, count = np.dtype(stack.pixels.dtype).newbyteorder("="), len(stack.leading)
    shape = list(stack.pixels.shape[: count + 2][::-1])
    if count and not stack.axes[:count].endswith("Z"):
        shape.insert(2, 1)
    if own:
        header = own.header.copy()
        if [n for n in header.get_data_shape() if n > 1] != [n for n in shape if n > 1]:
            header.set_data_shape(shape)
    else:
        header = (nibabel.Nifti2Header if max(shape) > _LONGEST_SIDE else nibabel.Nifti1Header)()
        header.set_data_shape(shape)
        if steps := voxel_size(stack, "mm"):
            header["pixdim"][1:4] = steps
            header.set_xyzt_units("mm")
    if not own or own.dtype != dtype or meta.RETYPED in stack.metadata.native:
        header.set_data_dtype(stack.bands if stack.bands in _COLOURS.values() else dtype)
        header["scl_slope"], header["scl_inter"] = 1, 0
    return header
