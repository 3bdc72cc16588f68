"""Stacks as FITS images, under their own headers and among the extensions that they came with."""

import io
import math
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from ..metadata import HISTORY, NO_DATA, holds_image, left_out
from ..planes import Stack, is_upright
from .reader import HEADER, library
from .values import BLOCK, OFFSET, STORED, checksum, spelled, to_stored

DTYPES = *OFFSET, "uint8", "int16", "int32", "int64", "float16", "float32", "float64"
_SUMMED_AT_ONCE = 2**22  # bytes
_SCALING = "BSCALE", "BZERO", "BLANK"


def write(file: BinaryIO, stacks: Sequence[Stack], is_packed: bool = False) -> None:
    for stack in stacks:
        unit = stack.metadata.native.get(HEADER)
        # The first of the units before is a primary one, which only a file's start can take.
        for copy in unit.before[bool(file.tell()) :] if unit else ():
            copy(file)
        origin = getattr(stack.pixels, "origin", None)
        is_data = unit and not holds_image(stack.metadata)
        if is_data and origin and (origin.start == 0) == (file.tell() == 0):
            origin(file)
        else:
            (_write_packed if is_packed else _write_image)(file, stack)
        for copy in unit.after if unit else ():
            copy(file)


def lack(stack: Stack) -> str | None:
    return "alpha" if set(stack.bands) & set("Aa") else None


def _header(stack: Stack, is_first: bool) -> Any:
    """Return the stack's own header if it still describes the pixels, or else one that does."""
    fits, unit = library(), stack.metadata.native.get(HEADER)
    dtype, shape = np.dtype(stack.pixels.dtype).newbyteorder("="), _shape(stack)
    own = unit.header.copy() if unit else fits.Header()
    for line in stack.metadata.native.get(HISTORY, ()):
        own.add_history(line)
    sizes = tuple(own[f"NAXIS{n}"] for n in range(own.get("NAXIS", 0), 0, -1))
    is_same = [size for size in sizes if size > 1] == [size for size in shape if size > 1]
    if unit and is_same and unit.dtype == dtype and ("SIMPLE" in own) == is_first:
        return own
    bits = -8 * max(dtype.itemsize, 4) if dtype.kind == "f" else 8 * dtype.itemsize
    shape = sizes if is_same else shape
    cards: list[Any] = [("SIMPLE", True) if is_first else ("XTENSION", "IMAGE"), ("BITPIX", bits)]
    cards += [("NAXIS", len(shape)), *((f"NAXIS{n}", s) for n, s in enumerate(shape[::-1], 1))]
    cards += [("EXTEND", True)] if is_first else [("PCOUNT", 0), ("GCOUNT", 1)]
    if zero := OFFSET.get(dtype.name, 0):
        cards += [("BSCALE", 1), ("BZERO", zero)]
    if (no_data := stack.metadata.no_data) is not None and not math.isnan(no_data):
        if dtype.kind == "f":
            left_out(NO_DATA, "FITS marks blank floats as NaN, so those pixels become NaN")
        else:
            cards.append(("BLANK", int(no_data) - zero))
    if not unit:  # astronomers' programs would otherwise show the first row at the bottom
        cards.append(("ROWORDER", "TOP-DOWN"))
        cards += [("BAYERPAT", stack.metadata.mosaic)] if stack.metadata.mosaic else []
        cards += [("CTYPE3", "RGB")] if _has_samples(stack) and stack.bands == "RGB" else []
    own.strip()
    own.remove("BLANK", ignore_missing=True)
    return fits.Header(cards + list(own.cards))


def _shape(stack: Stack) -> tuple[int, ...]:
    """Colour goes before the rows, as astronomers' programs expect."""
    shape = tuple(stack.pixels.shape)
    return (*shape[:-3], shape[-1], *shape[-3:-1]) if _has_samples(stack) else shape


def _has_samples(stack: Stack) -> bool:
    return is_upright(stack) and stack.axes.endswith("S")


def _planes(stack: Stack) -> Iterator[np.ndarray]:
    for plane in stack.planes():
        if plane.dtype.kind == "f" and (missing := stack.metadata.missing(plane)) is not None:
            plane = np.where(missing, plane.dtype.type(np.nan), plane)
        yield np.moveaxis(plane, -1, 0) if _has_samples(stack) else plane


def _scratch(file: BinaryIO) -> Any:
    return tempfile.TemporaryFile(dir=os.path.dirname(file.name))


def _write_packed(file: BinaryIO, stack: Stack) -> None:
    """Compress an image in tiles, without loss. astropy takes it whole, so it is mapped."""
    fits, is_first = library(), not file.tell()
    header = _header(stack, is_first)
    has_checksum = _has_checksum(stack)
    scaling = [card for card in header.cards if card.keyword in _SCALING]
    for name in "CHECKSUM", "DATASUM":
        header.remove(name, ignore_missing=True)
    with _scratch(file) as raw, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        for plane in _planes(stack):
            raw.write(to_stored(plane, header).data)
        raw.flush()
        shape = tuple(header[f"NAXIS{n}"] for n in range(header["NAXIS"], 0, -1))
        values = np.memmap(raw, STORED[header["BITPIX"]], "c", shape=shape)
        for card in scaling:  # or astropy would take the stored values for physical ones
            del header[card.keyword]
        method = "RICE_1" if 0 < header["BITPIX"] < 64 else "GZIP_2"
        image = fits.CompImageHDU(values, header, compression_type=method, quantize_level=0)
        both = io.BytesIO()
        fits.HDUList([fits.PrimaryHDU(), image]).writeto(both, output_verify="ignore")
    both.seek(BLOCK)
    table = fits.Header.fromfile(both)
    table.extend(scaling, strip=False)
    data = both.getbuffer()[both.tell() :]
    if is_first:
        primary = fits.PrimaryHDU().header
        primary["EXTEND"] = True
        file.write(_text(_with_checksum(primary, 0) if has_checksum else primary))
    file.write(_text(_with_checksum(table, checksum([data])) if has_checksum else table))
    file.write(data)


def _write_image(file: BinaryIO, stack: Stack) -> None:
    header, has_checksum = _header(stack, is_first=not file.tell()), _has_checksum(stack)
    start = file.tell()
    file.write(_text(_with_checksum(header, 0) if has_checksum else header))
    data_start = file.tell()
    for plane in _planes(stack):
        file.write(to_stored(plane, header).data)
    file.write(bytes(-file.tell() % BLOCK))
    if has_checksum:
        end = file.tell()
        file.seek(data_start)
        data_sum = checksum(iter(lambda: file.read(_SUMMED_AT_ONCE), b""))
        file.seek(start)
        file.write(_text(_with_checksum(header, data_sum)))
        file.seek(end)


def _has_checksum(stack: Stack) -> bool:
    unit = stack.metadata.native.get(HEADER)
    return unit is not None and (unit.has_checksum or "CHECKSUM" in unit.header)


def _with_checksum(header: Any, data_sum: int) -> Any:
    header["CHECKSUM"], header["DATASUM"] = "0" * 16, str(data_sum)
    header["CHECKSUM"] = spelled(~checksum([_text(header)], data_sum) & 0xFFFFFFFF)
    return header


def _text(header: Any) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # of cards that bend the standard
        return header.tostring().encode("ascii", "replace")
