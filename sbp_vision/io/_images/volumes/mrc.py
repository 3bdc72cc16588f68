"""MRC and CCP4 maps, tomograms and image stacks, whose headers mrcfile describes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

import numpy as np

from .. import metadata as meta
from ..limits import Refusal, decoding, optional
from ..planes import Stack, count_planes, lazy_stack
from ..source import InputFile
from .storage import check_room, lack_of_volume, opened, plane_reader, squeezed, voxel_size

#: Files from before 2000 lack the word, but show a mode and an order of the axes.
SIGNATURE = rb".{208}MAP[ \0]|..\0\0..\0\0..\0\0[\0-\x06]\0\0\0.{48}([\x01-\x03]\0\0\0){3}"
DTYPES = "int8", "uint8", "int16", "uint16", "float16", "float32"

_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex values", 4: "complex values", 16: "colour", 101: "4-bit values"}
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152  # and after it flags, whose lowest bit says signed
_VOLUME, _VOLUMES = 1, 401  # space groups; 0 is a stack of images
_LABELS, _LABEL_LENGTH = 10, 80
_MRC2014 = 20141


@dataclass(frozen=True)
class _MrcHeader:
    main: bytes
    extended: bytes
    #: Of the values.
    dtype: np.dtype


def read(source: InputFile) -> list[Stack]:
    """Return the sections in the file's order, whichever axes of the cell they follow."""
    with decoding("MRC"), opened(source) as file:
        main = file.read(_fields().itemsize)
        header, order = _parsed(main)
        start = len(main) + int(header["nsymbt"])
        if start < len(main):
            raise Refusal("the MRC file is damaged: its extended header has a negative length")
        check_room(source, "MRC", start)
        source.check_memory((start,), np.uint8)
        extended = file.read(start - len(main))
    if (mode := int(header["mode"])) not in _MODES:
        raise Refusal(
            f"it holds {_OTHER_MODES.get(mode, 'unknown values')} (MRC mode {mode}); "
            "convert it to mode 2 first, with IMOD for example"
        )
    dtype = np.dtype("u1" if mode == 0 and _is_unsigned(main, header, order) else _MODES[mode])
    count, height, width = (int(header[name]) for name in ("nz", "ny", "nx"))
    planes = plane_reader(source, "MRC", start, (count, height, width), dtype.newbyteorder(order))
    axes, leading = _leading(header, source.path.name.lower().removesuffix(".gz"))
    metadata = meta.Metadata(
        no_data=math.nan if dtype.kind == "f" else None,
        spacing=_spacing(header, axes),
        native={meta.MRC: _MrcHeader(main, extended, dtype), meta.GUESSED: True},
    )
    return [lazy_stack(axes, leading, (height, width), dtype, planes, metadata)]


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    """Write the values under their own headers, with the statistics renewed."""
    (stack,) = stacks
    own, dtype = stack.metadata.native.get(meta.MRC), np.dtype(stack.pixels.dtype)
    header, order = _parsed(own.main) if own else _new_header(stack)
    if not own or own.dtype != dtype:
        dtype = np.dtype("u2") if dtype == np.uint8 else dtype  # the standard's bytes are signed
        header["mode"] = next(mode for mode, code in _MODES.items() if code == dtype.str[1:])
    header["nz"], (header["ny"], header["nx"]) = count_planes(stack), stack.pixels.shape[-2:]
    for line in stack.metadata.native.get(meta.HISTORY, ()):
        if 0 <= header["nlabl"] < _LABELS:
            header["label"][int(header["nlabl"])] = line.encode().ljust(_LABEL_LENGTH)
            header["nlabl"] += 1
    file.write(header.tobytes() + (own.extended if own else b""))
    statistics = []
    for plane in stack.planes():
        file.write(np.ascontiguousarray(plane, dtype.newbyteorder(order)).data)
        if (known := plane[np.isfinite(plane)].astype(np.float64)).size:
            statistics.append((known.size, known.min(), known.max(), known.mean(), known.var()))
    if statistics:
        sizes, lows, highs, means, variances = np.transpose(statistics)
        mean = np.average(means, weights=sizes)
        header["dmin"], header["dmax"], header["dmean"] = lows.min(), highs.max(), mean
        header["rms"] = np.average(variances + (means - mean) ** 2, weights=sizes) ** 0.5
    file.seek(0)
    file.write(header.tobytes())


def lack(stack: Stack) -> str | None:
    return lack_of_volume(stack, 2)


def also_keeps(stacks: Sequence[Stack]) -> tuple[str, ...]:
    (stack,) = stacks
    scale = (meta.PIXEL_SIZE, meta.PLANE_SPACING) if voxel_size(stack, "Å") else ()
    return *scale, *[meta.AXES] * (stack.axes in ("ZYX", "IZYX"))


def _fields() -> np.dtype:
    return optional("mrcfile.dtypes", "MRC", "mrc").HEADER_DTYPE


def _parsed(main: bytes) -> tuple[Any, Literal["<", ">"]]:
    """Return a header and its byte order. Many programs leave the machine stamp wrong."""
    little = np.frombuffer(main, _fields().newbyteorder("<"), 1)[0]
    sizes = [int(little[name]) for name in ("mode", "mapc", "nx", "ny")]
    is_little = all(0 <= size < 2**16 for size in sizes[:2]) and 0 < min(sizes[2:]) < 2**24
    order: Literal["<", ">"] = "<" if is_little else ">"
    return np.frombuffer(main, _fields().newbyteorder(order), 1).copy().reshape(()), order


def _is_unsigned(main: bytes, header: Any, order: str) -> bool:
    """The standard's bytes are signed; IMOD flags its own, and older programs' are unsigned."""
    stamp, flags = np.frombuffer(main, f"{order}i4", 2, _IMOD_PLACE)
    return not flags & 1 if stamp == _IMOD_STAMP else bool(header["dmax"] > 127)


def _leading(header: Any, name: str) -> tuple[str, tuple[int, ...]]:
    """Particles and tilts are separate images, whatever space group their program wrote."""
    count, depth, group = (int(header[field]) for field in ("nz", "mz", "ispg"))
    if group >= _VOLUMES and depth > 0 and count % depth == 0:
        return squeezed("IZ", (count // depth, depth))
    is_volume = group >= _VOLUME or name.endswith((".rec", ".map", ".ccp4"))
    return squeezed(
        "Z" if is_volume and not name.endswith((".mrcs", ".st", ".ali")) else "I", [count]
    )


def _spacing(header: Any, axes: str) -> dict[str, tuple[float, str]]:
    lengths, counts = header["cella"].item(), [int(header[name]) for name in ("mx", "my", "mz")]
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [0, 1, 2] else [0, 1, 2]
    steps = zip("XYZ"[: 2 + ("Z" in axes)], order, strict=False)
    return {axis: (lengths[n] / counts[n], "Å") for axis, n in steps if lengths[n] > 0 < counts[n]}


def _new_header(stack: Stack) -> tuple[Any, str]:
    header, is_volume = np.zeros((), _fields().newbyteorder("<")), stack.axes.endswith("ZYX")
    counts = stack.pixels.shape[-1], stack.pixels.shape[-2], stack.leading[-1] if is_volume else 1
    header["mx"], header["my"], header["mz"] = counts
    header["cella"] = tuple(np.multiply(counts, voxel_size(stack, "Å") or 0))
    header["cellb"], header["mapc"], header["mapr"], header["maps"] = (90, 90, 90), 1, 2, 3
    header["ispg"] = (_VOLUMES if stack.leading[1:] else _VOLUME) if is_volume else 0
    header["map"], header["machst"], header["nversion"] = b"MAP ", (0x44, 0x44, 0, 0), _MRC2014
    return header, "<"
