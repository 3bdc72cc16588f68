"""The images and cubes of a FITS file, and the units between them."""

import re
import tempfile
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, BinaryIO

import numpy as np

from ..limits import Refusal, check_size, decoding, optional
from ..metadata import Metadata, with_native
from ..planes import Stack, lazy_stack
from ..source import InputFile
from .values import BLOCK, STORED, physical_type, to_physical

HEADER, OTHERS = "the FITS header with its sky coordinates", "the other FITS extensions"
_GZIP = b"\x1f\x8b"
# Extensions that say how good the pixels are, and are no images.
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

    fits = library()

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
            if _is_image(unit):
                stacks.append(
                    _stack(source, unit, seekable, place["datLoc"], [] if stacks else waiting)
                )
                waiting = stacks[-1].metadata.native[HEADER].after
            else:
                waiting.append(_copier(opened, place["hdrLoc"], place["datLoc"] + place["datSpan"]))
    if not stacks:
        raise ValueError("it holds no image, only tables, spectra or masks")
    if any(unit.size for unit in units if not _is_image(unit)):
        first = stacks[0]
        stacks[0] = Stack(first.pixels, first.axes, with_native(first.metadata, {OTHERS: None}))
    return stacks


def library() -> Any:
    return optional("astropy.io.fits", "FITS", "fits")


def _check_complete(file: Any, last: Any, place: dict[str, Any]) -> None:
    """astropy leaves out a unit whose header is cut, and reads on past the end of the data."""
    length = file.seek(0, 2)
    is_packed = isinstance(last, library().CompImageHDU)
    needed = place["datSpan"] - BLOCK + 1 if is_packed else last.size  # some writers do not pad
    file.seek(min(place["datLoc"] + place["datSpan"], length))
    rest = file.read(8)
    if place["datLoc"] + needed > length or (rest and b"XTENSION".startswith(rest)):
        if _is_image(last):
            check_size(last.shape[-1], last.shape[-2])
        raise Refusal("the FITS file is truncated: its headers call for more than it holds")


def _is_image(unit: Any) -> bool:
    is_image = unit.is_image and not isinstance(unit, library().GroupsHDU)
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
    is_packed = isinstance(unit, library().CompImageHDU)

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
    if sizes == (3,) and kinds[-1].upper().startswith("RGB"):

        def image(_: int) -> np.ndarray:
            return np.dstack([plane(band).reshape(height, width) for band in range(3)])

        return lazy_stack("", (), (height, width, 3), dtype, image, metadata)
    return lazy_stack(axes, sizes, (height, width), dtype, plane, metadata)


def _letter(kind: str, size: int) -> str:
    """Name a cube's axis. Along wavelength or velocity, planes resemble their neighbours."""
    kind = kind.upper().partition("-")[0].strip()
    if kind in ("STOKES", "COMPLEX", "RGB") or (not kind and size == 3):
        return "C"
    return "T" if kind in _TIMES else "Z"
