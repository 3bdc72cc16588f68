"""FITS: astropy for the headers and for tile compression; planes go straight to and from disk."""

import math
import re
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, BinaryIO

import numpy as np

from ..limits import Refusal, check_size, decoding, optional
from ..metadata import NO_DATA, Metadata, left_out, with_native
from ..planes import Stack, is_upright, lazy_stack
from ..source import InputFile
from .fits_values import OFFSET, STORED, checksum, physical_type, spelled, to_physical, to_stored

HEADER, OTHERS = "the FITS header with its sky coordinates", "the other FITS extensions"
DTYPES = *OFFSET, "uint8", "int16", "int32", "int64", "float16", "float32", "float64"
_BLOCK, _GZIP = 2880, b"\x1f\x8b"
# Extensions that say how good the pixels are, and are no pictures.
_ANCILLARY = re.compile(
    r"(?:.*[_.\- ])?(?:DQ|(?:PIXEL|GROUP)DQ|BPM|MASK|FLAGS?|QUAL(?:ITY)?|ERR(?:OR)?S?|UNCERT\w*"
    r"|SIGMA|I?VAR(?:IANCE)?|INVVAR|STAT|RMS|WHT|WEIGHTS?|CON|CTX|SAMP|TIME|AREA|SEG(?:MAP)?"
    r"|WAVELENGTH|WCSDVARR|D2IMARR|PSF)\d*(?:[_.\- ].*)?"
)
_TIMES = "TIME", "UTC", "TAI", "TT", "TDB", "MJD", "JD", "GPS"


@dataclass(frozen=True)
class _Unit:
    """An image's header, and the other units of its file up to the next image."""

    header: Any
    dtype: np.dtype
    #: Each copies a unit into a file.
    before: list[Callable[[BinaryIO], None]]
    after: list[Callable[[BinaryIO], None]]


def unzipped(head: bytes) -> bytes:
    """Return the first bytes of a gzipped FITS file, and any others as they are."""
    try:
        inner = zlib.decompressobj(31).decompress(head, 80) if head.startswith(_GZIP) else b""
    except zlib.error:
        return head
    return inner if inner.startswith(b"SIMPLE  =") else head


def read(source: InputFile) -> list[Stack]:
    """Return each image and cube in physical units, with its rows in the file's order."""
    import gzip

    fits = _library()

    def opened() -> Any:
        return gzip.open(source.name_or_stream()) if source.head[:2] == _GZIP else source.open()

    @cache
    def seekable() -> Any:
        """A step back in a gzip stream would unpack it again from its start."""
        file = tempfile.TemporaryFile() if source.head[:2] == _GZIP else opened()  # noqa: SIM115
        source.close_later(file)
        if source.head[:2] == _GZIP:
            _copier(opened, 0, places[-1]["datLoc"] + places[-1]["datSpan"])(file)
        return file

    stacks: list[Stack] = []
    waiting: list[Callable[[BinaryIO], None]] = []
    with decoding("FITS"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # it only warns of truncation
        units = fits.open(opened(), memmap=False, do_not_scale_image_data=True)
        source.close_later(units)
        places = [unit.fileinfo() for unit in units]
        with opened() as file:
            _check_complete(file, units[-1], places[-1])
        for unit, place in zip(units, places, strict=True):
            if _is_picture(unit):
                stacks.append(
                    _stack(source, unit, seekable, place["datLoc"], [] if stacks else waiting)
                )
                waiting = stacks[-1].metadata.native[HEADER].after
            else:
                waiting.append(_copier(opened, place["hdrLoc"], place["datLoc"] + place["datSpan"]))
    if not stacks:
        raise ValueError("it holds no image, only tables, spectra or masks")
    if any(unit.size for unit in units if not _is_picture(unit)):
        first = stacks[0]
        stacks[0] = Stack(first.pixels, first.axes, with_native(first.metadata, {OTHERS: None}))
    return stacks


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    for stack in stacks:
        unit = stack.metadata.native.get(HEADER)
        # The first of the units before is a primary one, which only a file's start can take.
        for copy in unit.before[bool(file.tell()) :] if unit else ():
            copy(file)
        _write_image(file, stack, _header(stack, is_first=not file.tell()))
        for copy in unit.after if unit else ():
            copy(file)


def lack(stack: Stack) -> str | None:
    return "alpha" if set(stack.bands) & set("Aa") else None


def _library() -> Any:
    return optional("astropy.io.fits", "FITS", "fits")


def _check_complete(file: Any, last: Any, place: dict[str, Any]) -> None:
    """astropy leaves out a unit whose header is cut, and reads on past the end of the data."""
    length = file.seek(0, 2)
    is_packed = isinstance(last, _library().CompImageHDU)
    needed = place["datSpan"] - _BLOCK + 1 if is_packed else last.size  # some writers do not pad
    file.seek(min(place["datLoc"] + place["datSpan"], length))
    rest = file.read(8)
    if place["datLoc"] + needed > length or (rest and b"XTENSION".startswith(rest)):
        if _is_picture(last):
            check_size(last.shape[-1], last.shape[-2])
        raise Refusal("the FITS file is truncated: its headers call for more than it holds")


def _is_picture(unit: Any) -> bool:
    is_image = unit.is_image and not isinstance(unit, _library().GroupsHDU)
    if not is_image or len(unit.shape) < 2 or 0 in unit.shape:
        return False
    return not _ANCILLARY.fullmatch(unit.name.upper())


def _copier(opened: Callable[[], Any], start: int, end: int) -> Callable[[BinaryIO], None]:
    def copy(target: BinaryIO) -> None:
        with opened() as file:
            file.seek(start)
            for position in range(start, end, 2**22):
                length = min(2**22, end - position)
                target.write(file.read(length).ljust(length, b"\0"))

    return copy


def _stack(
    source: InputFile, unit: Any, seekable: Callable[[], Any], start: int, before: list
) -> Stack:
    header, (*outer, height, width) = unit.header.copy(), unit.shape
    check_size(width, height)
    stored = np.dtype(STORED[header["BITPIX"]])
    dtype, no_data = physical_type(header)
    is_packed = isinstance(unit, _library().CompImageHDU)

    def read_plane(number: int) -> np.ndarray:
        if is_packed:
            values = unit.section[
                (*map(int, np.unravel_index(number, outer) if outer else ()), ...)
            ]
        else:
            file = seekable()
            file.seek(start + number * height * width * stored.itemsize)
            values = np.frombuffer(file.read(height * width * stored.itemsize), stored)
        return to_physical(values, header, dtype)

    if "BAYERPAT" in header and not outer:
        warnings.warn("it is a colour mosaic (BAYERPAT); debayer it before denoising", stacklevel=2)
    kinds = [str(header.get(f"CTYPE{len(outer) + 2 - n}", "")) for n in range(len(outer))]
    leading = [(_letter(kind, size), size) for kind, size in zip(kinds, outer, strict=True)]
    leading = [(letter, size) for letter, size in leading if size > 1]
    letters = "".join(letter for letter, _ in leading)
    axes = "".join(
        "Q" if letter in letters[n + 1 :] else letter for n, letter in enumerate(letters)
    )
    native = {HEADER: _Unit(header, dtype, before, []), "_guessed": True}
    metadata = Metadata(no_data=no_data, native=native)
    sizes, plane = tuple(size for _, size in leading), source.guarded("FITS", read_plane)
    return lazy_stack(axes, sizes, (height, width), dtype, plane, metadata)


def _letter(kind: str, size: int) -> str:
    """Name a cube's axis. Along wavelength or velocity, planes resemble their neighbours."""
    kind = kind.upper().partition("-")[0].strip()
    if kind in ("STOKES", "COMPLEX", "RGB") or (not kind and size == 3):
        return "C"
    return "T" if kind in _TIMES else "Z"


def _header(stack: Stack, is_first: bool) -> Any:
    """Return the stack's own header if it still describes the pixels, or else one that does."""
    fits, unit = _library(), stack.metadata.native.get(HEADER)
    dtype, shape = np.dtype(stack.pixels.dtype).newbyteorder("="), _shape(stack)
    own = unit.header.copy() if unit else fits.Header()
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


def _write_image(file: BinaryIO, stack: Stack, header: Any) -> None:
    is_summed = "CHECKSUM" in header or "DATASUM" in header
    if is_summed:
        header["CHECKSUM"], header["DATASUM"] = "0" * 16, "0"
    start = file.tell()
    file.write(_text(header))
    data_start = file.tell()
    for plane in _planes(stack):
        file.write(to_stored(plane, header).data)
    file.write(bytes(-file.tell() % _BLOCK))
    if is_summed:
        end = file.tell()
        file.seek(data_start)
        data_sum = checksum(iter(lambda: file.read(2**22), b""))
        header["DATASUM"] = str(data_sum)
        header["CHECKSUM"] = spelled(~checksum([_text(header)], data_sum) & 0xFFFFFFFF)
        file.seek(start)
        file.write(_text(header))
        file.seek(end)


def _text(header: Any) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # of cards that bend the standard
        return header.tostring().encode("ascii", "replace")
