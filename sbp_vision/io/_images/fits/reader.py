"""The images and cubes of a FITS file, and the other HDUs between them."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np

from .. import roles
from ..limits import Refusal, check_size, decoding, optional
from ..metadata import BAYER_PATTERNS, GUESSED, Metadata, with_native
from ..planes import Stack, count_planes, lazy_stack, plane_of
from ..source import GZIP, InputFile
from .extensions import DATA_WORDS, declared_roles, is_array
from .values import BLOCK, STORED, physical_type, to_physical

HEADER, OTHERS = "the FITS header with its sky coordinates", "the other FITS extensions"
_COPIED_AT_ONCE = 2**22  # bytes
_CARD = 80  # bytes
_CHECKSUMS = b"CHECKSUM", b"DATASUM "
_TIMES = "TIME", "UTC", "TAI", "TT", "TDB", "MJD", "JD", "GPS"


@dataclass(frozen=True)
class _Span:
    """The bytes of one HDU in its file."""

    opened: Callable[[], Any]
    start: int
    end: int

    def __call__(self, target: BinaryIO) -> None:
        with self.opened() as file:
            file.seek(self.start)
            for position in range(self.start, self.end, _COPIED_AT_ONCE):
                length = min(_COPIED_AT_ONCE, self.end - position)
                target.write(file.read(length).ljust(length, b"\0"))

    def __reduce__(self) -> tuple[Any, ...]:
        self(content := io.BytesIO())
        return _Span, (partial(io.BytesIO, content.getvalue()), 0, self.end - self.start)


@dataclass(frozen=True)
class _Unit:
    """An image's header, and the other HDUs of its file up to the next image."""

    header: Any
    dtype: np.dtype
    has_checksum: bool
    #: Each copies an HDU into a file.
    before: list[_Span] = field(default_factory=list)
    after: list[_Span] = field(default_factory=list)


def read(source: InputFile) -> list[Stack]:
    """Return each image and cube in physical units, with its rows in the file's order."""
    import gzip

    fits = library()

    def opened() -> Any:
        return gzip.open(source.name_or_stream()) if source.head[:2] == GZIP else source.open()

    @cache
    def seekable() -> Any:
        """A step back in a gzip stream would unpack it again from its start."""
        file = tempfile.TemporaryFile() if source.head[:2] == GZIP else opened()  # noqa: SIM115
        source.close_later(file)
        if source.head[:2] == GZIP:
            _Span(opened, 0, places[-1]["datLoc"] + places[-1]["datSpan"])(file)
        return file

    @cache
    def series(number: int) -> Stack:
        place = places[number]
        stack = _stack(source, units[number], seekable, place["datLoc"], has_checksum(place))
        stack.pixels.origin = spans[number]
        return stack

    def has_checksum(place: dict[str, Any]) -> bool:
        """astropy hides the checksum cards of the table that holds a compressed image."""
        headers.seek(place["hdrLoc"])
        text = headers.read(place["datLoc"] - place["hdrLoc"])
        return any(text[at : at + 8] in _CHECKSUMS for at in range(0, len(text), _CARD))

    def sample(number: int) -> Iterator[np.ndarray]:
        return _sample(series(number), source)

    with decoding("FITS"), warnings.catch_warnings(), opened() as headers:
        warnings.filterwarnings("ignore", module="astropy")  # it only warns of truncation
        units = fits.open(opened(), memmap=False, do_not_scale_image_data=True)
        source.close_later(units)
        places = [unit.fileinfo() for unit in units]
        spans = [_Span(opened, p["hdrLoc"], p["datLoc"] + p["datSpan"]) for p in places]
        _check_complete(headers, units[-1], places[-1])
        declared = declared_roles(units)
        arrays = [
            roles.NamedArray(name, role, partial(sample, n) if is_array(units[n]) else None)
            for n, (name, role) in declared.items()
        ]
        found = roles.assign_roles(arrays, source, DATA_WORDS)
        listed = roles.series_names(arrays, found)
        names = {n: name for n, (name, _) in declared.items() if name in listed}
        stacks = {name: series(n) for n, name in names.items()}
    if not stacks:
        raise ValueError("it holds no image, only tables or spectra")
    first, *rest = roles.with_roles(stacks, found).values()
    waiting = first.metadata.native[HEADER].before
    for number, span in enumerate(spans):
        if number in names:
            waiting = stacks[names[number]].metadata.native[HEADER].after
        else:
            waiting.append(span)
    if len(stacks) < len(arrays):
        first = replace(first, metadata=with_native(first.metadata, {OTHERS: None}))
    return [first, *rest]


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
        if is_array(last):
            check_size(last.shape[-1], last.shape[-2])
        raise Refusal("the FITS file is truncated: its headers call for more than it holds")


def _sample(stack: Stack, source: InputFile) -> Iterator[np.ndarray]:
    source.check_memory(stack.pixels.plane_shape, stack.pixels.dtype)
    for number in roles.sample_planes(count_planes(stack)):
        plane = np.atleast_3d(plane_of(stack, number))[..., 0]
        for window in roles.sample_windows(*plane.shape):
            yield roles.as_sample(plane[window], stack.metadata.no_data)
    stack.pixels.release()


def _stack(
    source: InputFile, unit: Any, seekable: Callable[[], Any], start: int, has_checksum: bool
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

    kinds = [str(header.get(f"CTYPE{len(outer) + 2 - n}", "")) for n in range(len(outer))]
    leading = [(_letter(kind, size), size) for kind, size in zip(kinds, outer, strict=True)]
    leading = [(letter, size) for letter, size in leading if size > 1]
    letters = "".join(letter for letter, _ in leading)
    axes = "".join(
        "Q" if letter in letters[n + 1 :] else letter for n, letter in enumerate(letters)
    )
    is_debayered = outer[-1:] == [3]  # programs leave the card in place
    mosaic = None if is_debayered else _mosaic(header, height, source)
    native = {HEADER: _Unit(header, dtype, has_checksum), GUESSED: True}
    metadata = Metadata(no_data=no_data, native=native, mosaic=mosaic)
    sizes, plane = tuple(size for _, size in leading), source.guarded("FITS", read_plane)
    if sizes == (3,) and kinds[-1].upper().startswith("RGB"):

        def image(_: int) -> np.ndarray:
            return np.dstack([plane(band).reshape(height, width) for band in range(3)])

        return lazy_stack("", (), (height, width, 3), dtype, image, metadata)
    return lazy_stack(axes, sizes, (height, width), dtype, plane, metadata)


def _mosaic(header: Any, height: int, source: InputFile) -> str | None:
    """Return the pattern at the first stored pixel. BAYERPAT gives it at the sensor's top left."""
    pattern = str(header.get("BAYERPAT", "")).strip().upper()
    if pattern not in BAYER_PATTERNS:
        if pattern not in ("", "NONE", "MONO", "FALSE"):
            source.warn(
                f"BAYERPAT is {pattern!r}, which is no Bayer pattern, so the image is taken for "
                "grey; give the pattern with --mosaic, or demosaic the image first"
            )
        return None
    offsets = (header.get(f"{axis}BAYROFF", header.get(f"BAYOFF{axis}", 0)) for axis in "YX")
    down, across = (int(float(offset or 0)) for offset in offsets)
    if str(header.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP":
        down += height - 1
    return "".join(pattern[(y + down) % 2 * 2 + (x + across) % 2] for y in (0, 1) for x in (0, 1))


def _letter(kind: str, size: int) -> str:
    """Name a cube's axis. Along wavelength or velocity, planes resemble their neighbours."""
    kind = kind.upper().partition("-")[0].strip()
    if kind in ("STOKES", "COMPLEX", "RGB") or (not kind and size == 3):
        return "C"
    return "T" if kind in _TIMES else "Z"
