"""The tags that describe an image, as opposed to those that lay out its file."""

import math
import re
import warnings
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import metadata as meta
from ..channels import without_ink_profile
from ..exif import EXIF_GROUP, EXIF_PREFIX, GPS_GROUP, INTEROP_GROUP, ORIENTATION, reset_orientation
from ..metadata import Metadata
from .pages import CMYK, LAB, PALETTE, WHITE_IS_ZERO, Rendering

#: The code, the type, the count and the value, as tifffile writes them.
Tag = tuple[int, int, int, Any]

TAGS, SHAPED, LAYOUT = "the description and other TIFF tags", "the array's attributes", "_tiff"
_TURN, _RATIO = "the orientation tag", "the resolution without a unit"
KEEPS = TAGS, SHAPED, _TURN, _RATIO
DESCRIPTION, MAXIMUM, XMP, PROFILE, NO_DATA = 270, 281, 700, 34675, 42113
_GDAL_METADATA = 42112
_GEOREFERENCE = 33550, 33920, 33922, 34264, 34735, 34736, 34737, 50844
_DESCRIPTIVE = 271, 272, 306, 315, 33432  # make, model, date, artist, copyright
_TRIVIAL = {269, ORIENTATION, 280, MAXIMUM, 297, 305}  # file name, range, page number, program
# fmt: off
STRUCTURE = frozenset({
    254, 255, 256, 257, 258, 259, 262, 263, 264, 265, 266, 273, 277, 278, 279, 282, 283, 284, 288,
    289, 292, 293, 296, 317, 320, 322, 323, 324, 325, 330, 332, 333, 334, 336, 338, 339, 340, 341,
    347, 400, *range(512, 522), 529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674, 50838, 50839,
    XMP, PROFILE, NO_DATA, EXIF_GROUP, GPS_GROUP, INTEROP_GROUP, *_GEOREFERENCE,
})
# Makers' tags that point into their own file, or that hold other pixels.
_UNMOVABLE = frozenset({
    33471, 33560, 33628, 33629, 33630, 33631, 34361, 34362, 34412, 37724, 43314,
    *range(33445, 33453), *range(65420, 65460),
})
# fmt: on
_FORMATS = dict(enumerate(["B", "B", "H", "I", "I", "b", "B", "h", "i", "i", "f", "d"], 1)) | {
    16: "Q",
    17: "q",
}
_BLANK_VALUES = re.compile(rb'<Item name="NODATA_VALUES">([^<]*)<')
_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_[^<]*</Item>')


@dataclass(frozen=True)
class TiffLayout:
    """How a series lay in its file, for writing it in the same way."""

    shape: tuple[int, ...]
    dtype: np.dtype
    byteorder: str
    is_planar: bool
    #: The two fractions and the unit, and what they came to in dots per inch.
    resolution: tuple[Any, Any, int] | None
    dpi: tuple[float, float] | None
    tags: list[Tag]
    #: See `Rendering.pivot`.
    pivot: Any = None
    #: The tags of each page, where they may differ.
    tags_of: Callable[[int], list[Tag]] | None = None
    pages: int = 1
    is_plain: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Read each page's tags now, since an open file does not pickle."""
        if self.tags_of is None:
            return vars(self)
        listed = [self.tags_of(number) for number in range(self.pages)]
        return {**vars(self), "tags_of": listed.__getitem__}

    def fits(self, pixels: Any, other_types: Container[str] = ()) -> bool:
        """Say whether pixels have the shape that was read, and its type or one of the others."""
        is_typed = pixels.dtype == self.dtype or pixels.dtype.name in other_types
        return is_typed and self.shape == tuple(pixels.shape)


def raw_tag(tag: Any) -> Tag:
    """Return a tag as its file has it; tifffile's own reading recodes text, and parses much."""
    file, kind = tag.parent.filehandle, int(tag.dtype)
    file.seek(tag.valueoffset)
    value = file.read(tag.valuebytecount)
    if _FORMATS[kind] != "B":
        value = tuple(np.frombuffer(value, tag.parent.byteorder + _FORMATS[kind]).tolist())
    if tag.code == _GDAL_METADATA and isinstance(value, bytes):  # denoising makes them untrue
        value = _STATISTICS.sub(b"", value)
    return tag.code, kind, len(value) if isinstance(value, bytes) else tag.count, value


def descriptive_tags(page: Any, is_turned: bool) -> list[Tag]:
    """Return the tags that can be copied. A description that lays out a stack is none."""
    omitted = STRUCTURE | _UNMOVABLE | ({ORIENTATION} if is_turned else set())
    copied = [raw_tag(t) for t in page.tags if t.code not in omitted and int(t.dtype) in _FORMATS]
    return [tag for tag in copied if not (tag[0] == DESCRIPTION and lays_out_stack(tag[3]))]


def lays_out_stack(description: Any) -> bool:
    pattern = rb'ImageJ=|SCIFIO=|shape=|\{.*"shape":|.*OME>[\s\0]*\Z'
    return isinstance(description, bytes) and bool(re.match(pattern, description, re.DOTALL))


def is_georeferenced(page: Any) -> bool:
    return any(code in page.tags for code in (*_GEOREFERENCE, NO_DATA))


def read_metadata(rendering: Rendering, shape: tuple[int, ...], dtype: np.dtype) -> Metadata:
    """Return what the first page of a series says, apart from what its dialect does."""
    page = rendering.key
    resolution, dpi = _resolution(page, rendering.orientation in (5, 6, 7, 8))
    tags = descriptive_tags(page, not rendering.is_measurement)
    tags = [tag for tag in tags if tag[0] not in _DESCRIPTIVE]
    is_planar = page.shaped[0] > 1
    byteorder = page.parent.byteorder
    native: dict[str, Any] = {
        LAYOUT: TiffLayout(
            shape, dtype, byteorder, is_planar, resolution, dpi, tags, rendering.pivot
        )
    }
    if {tag[0] for tag in tags} - _TRIVIAL:
        native[TAGS] = None
    if rendering.is_measurement and page.tags.valueof(ORIENTATION, 1) != 1:
        native[_TURN] = None
    if resolution and not dpi and resolution[0] != resolution[1] and not page.parent.is_imagej:
        native[_RATIO] = None
    if place := [raw_tag(page.tags[code]) for code in _GEOREFERENCE if code in page.tags]:
        native[meta.GEOREFERENCE] = place
    if rendering.is_measurement and page.photometric in (PALETTE, WHITE_IS_ZERO):
        native[meta.LOOKUP] = page.colormap if page.photometric == PALETTE else None
    for tag in page.tags:
        if tag.code in _UNMOVABLE or (int(tag.dtype) not in _FORMATS and tag.code not in STRUCTURE):
            native[f"the tag {tag.name}"] = None
    is_narrow = dtype.kind == "u" and rendering.white < np.iinfo(dtype).max
    metadata = Metadata(
        exif=_exif_block(rendering),
        icc_profile=_bytes_of(page, PROFILE) if page.photometric != LAB else None,
        dpi=dpi,
        white=int(rendering.white) if is_narrow and not rendering.shows_palette else None,
        xmp=_bytes_of(page, XMP),
        no_data=_no_data(rendering, dtype),
        native=native,
    )
    if not rendering.is_measurement:
        metadata = reset_orientation(metadata)[0]
    return without_ink_profile(metadata) if page.photometric == CMYK else metadata


def blank_pixel(page: Any, bands: str) -> tuple[float | None, ...]:
    """Return what marks the gaps of a map, as GDAL reads it: one colour, or an alpha of 0."""
    stated = _BLANK_VALUES.search(_bytes_of(page, _GDAL_METADATA) or b"")
    with suppress(ValueError):
        if stated and len(values := tuple(map(float, stated[1].split()))) == len(bands):
            return values
    has_gaps = "A" in bands and is_georeferenced(page)
    return tuple(0 if band == "A" else None for band in bands) if has_gaps else ()


def with_layout(metadata: Metadata, **changes: Any) -> Metadata:
    return meta.with_native(metadata, {LAYOUT: replace(metadata.native[LAYOUT], **changes)})


def exif_groups(tags: Any) -> dict[int, dict[int, Any]]:
    return {
        code: {tag: value for tag, value in tags.get_ifd(code).items() if tag != INTEROP_GROUP}
        for code in (EXIF_GROUP, GPS_GROUP)
        if code in tags
    }


def _bytes_of(page: Any, code: int) -> bytes | None:
    value = raw_tag(page.tags[code])[3] if code in page.tags else None
    return value or None if isinstance(value, bytes) else None


def _resolution(page: Any, is_transposed: bool) -> tuple[Any, tuple[float, float] | None]:
    fractions = [page.tags.valueof(code) for code in (282, 283)][:: -1 if is_transposed else 1]
    if not all(isinstance(each, tuple) and len(each) == 2 and min(each) > 0 for each in fractions):
        return None, None
    unit = int(page.resolutionunit)
    per_inch = {2: 1, 3: 2.54, 4: 25.4, 5: 25400}.get(unit, 0)
    return (*fractions, unit), meta.plausible_dpi(*(per_inch * a / b for a, b in fractions))


def _no_data(rendering: Rendering, dtype: np.dtype) -> float | None:
    if not (text := _bytes_of(rendering.key, NO_DATA)):
        return None
    text = text.strip(b"\0 ").replace(b",", b".")
    try:
        value = int(text) if text.lstrip(b"-").isdigit() else float(text)
    except ValueError:
        meta.left_out(meta.NO_DATA, "it is not a number")
        return None
    if rendering.shows_palette or rendering.is_inverted:
        meta.left_out(meta.NO_DATA, "the image is read as shown; read_stack keeps its values")
        return None
    largest = float(np.finfo(np.float32).max)
    if dtype == np.float32 and math.isclose(abs(value), largest, rel_tol=1e-5):  # printed short
        return math.copysign(largest, value)
    return value


def _exif_block(rendering: Rendering) -> bytes | None:
    """Gather the tags that describe the photograph."""
    page = rendering.key
    if not any(code in page.tags for code in (*_DESCRIPTIVE, EXIF_GROUP, GPS_GROUP)):
        return None
    from PIL.Image import Exif

    kept, stored = Exif(), Exif()
    try:
        texts = {code: _bytes_of(page, code) for code in _DESCRIPTIVE}
        kept.update({code: text.rstrip(b"\0") for code, text in texts.items() if text})
        if EXIF_GROUP in page.tags or GPS_GROUP in page.tags:
            stored.endian, stored.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
            with rendering.source.open() as file:
                stored.load_from_fp(file, page.offset)
                kept.update(exif_groups(stored))
        return kept.tobytes().removeprefix(EXIF_PREFIX) if kept else None
    except Exception:  # Pillow's errors on damaged tags have no common type
        warnings.warn("the EXIF block is damaged, and is left out", stacklevel=2)
        return None
