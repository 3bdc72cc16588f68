"""One page of a TIFF file: what its tags say that its samples mean."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._runtime.units import display_white
from ..channels import as_type, from_inks, straightened
from ..exif import ORIENTATION, turned
from ..limits import Refusal, check_real, check_size
from ..photos import pillow
from ..source import InputFile
from .samples import stored_samples

WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK, _YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
_COLOURS = {WHITE_IS_ZERO: 1, GREY: 1, RGB: 3, PALETTE: 1, CMYK: 4, _YCBCR: 3, LAB: 3}
_PREMULTIPLIED, _STRAIGHT = 1, 2
_PHOTOMETRIC, _INK_SET = 262, 332
_UNCOMPRESSED, _JPEG, _FAX_AND_OLD_JPEG = 1, 7, (2, 3, 4, 6)
# The most that each compression can shrink data: none, LZW, Deflate twice, PackBits.
_BEST_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64}


def check_page(page: Any, length: int) -> None:
    """Refuse a page that cannot be read, from its tags alone."""
    if page.photometric not in _COLOURS or page.tags.valueof(_INK_SET, 1) != 1:
        raise Refusal("it holds raw or unusual colour data; export it as an RGB or grey TIFF")
    if page.samplesperpixel < _COLOURS[page.photometric]:
        raise Refusal(f"it has {page.samplesperpixel} channels, too few for its colour space")
    check_size(int(page.imagewidth), int(page.imagelength), _room(page, length))
    check_real(page.dtype)
    if _needs_pillow(page) and np.max(page.bitspersample) > 8:
        raise Refusal("its colour coding is read only at 8 bits; export it as an RGB TIFF")


@dataclass
class Rendering:
    """Turns the samples of pages like `key` into images.

    A measurement keeps its values, whatever lookup table or orientation a viewer would apply.
    """

    key: Any
    source: InputFile
    is_measurement: bool
    #: For floats and signed integers in which white is zero: what they are subtracted from.
    pivot: Any = None
    _image: Any = None

    @property
    def white(self) -> float:
        """The value of white in the stored samples."""
        dtype, bits = self.key.dtype, self.key.bitspersample
        if dtype.kind in "bu" and np.ndim(bits) == 0:
            return 2 ** int(bits) - 1
        return 1 if dtype.kind == "f" else np.iinfo(dtype).max

    @property
    def shows_palette(self) -> bool:
        return self.key.photometric == PALETTE and not self.is_measurement

    @property
    def is_inverted(self) -> bool:
        is_stated = self.key.photometric == WHITE_IS_ZERO and _PHOTOMETRIC in self.key.tags
        return is_stated and not self.is_measurement

    @property
    def orientation(self) -> object:
        return None if self.is_measurement else self.key.tags.valueof(ORIENTATION)

    def layout(self) -> tuple[tuple[int, ...], np.dtype, str]:
        """Return the shape, the type and the bands of an image."""
        key = self.key
        size = turned(np.broadcast_to(0, (key.imagelength, key.imagewidth)), self.orientation).shape
        self.source.check_memory((*size, key.samplesperpixel), key.dtype)
        if _needs_pillow(key):
            bands = pillow.shown_mode(self._pillow_page(key))
            return (*size, len(bands)), np.dtype(np.uint8), bands
        if self.is_inverted and key.dtype.kind in "if":
            self.pivot = key.dtype.type(
                -1 if key.dtype.kind == "i" else display_white(stored_samples(key))
            )
        shown = self._shown(np.zeros((1, 1, key.samplesperpixel), key.dtype))
        colour = "L" if _COLOURS[key.photometric] == 1 and not self.shows_palette else "RGB"
        return (*size, shown.shape[2]), shown.dtype, colour + self._extras()

    def image(self, page: Any) -> np.ndarray:
        return self._by_pillow(page) if _needs_pillow(self.key) else self.of(stored_samples(page))

    def of(self, samples: np.ndarray) -> np.ndarray:
        planar, _, height, width, _ = self.key.shaped
        samples = np.moveaxis(samples.reshape(planar, height, width, -1), 0, -1)
        return turned(self._shown(samples.reshape(height, width, -1)), self.orientation)

    def _extras(self) -> str:
        """Name the samples after the colour: alpha is only what the file calls alpha."""
        key = self.key
        count = key.samplesperpixel - _COLOURS[key.photometric]
        if count == 1 and key.photometric == RGB and not key.extrasamples:
            return "A"  # as OpenCV writes it, and libtiff reads it
        kinds = [*key.extrasamples[-count:], *[0] * count][:count]
        return "".join("A" if kind in (_PREMULTIPLIED, _STRAIGHT) else "L" for kind in kinds)

    def _shown(self, samples: np.ndarray) -> np.ndarray:
        key, white = self.key, self.white
        samples = samples.astype(np.uint8) if samples.dtype == bool else samples
        colour, extra = np.split(samples, [_COLOURS[key.photometric]], axis=2)
        if self.shows_palette:
            colour = _palette(key.colormap)[colour[..., 0]]
            stored, white = white, np.iinfo(colour.dtype).max
            extra = as_type(extra * (white / stored), colour.dtype)
        elif self.is_inverted:
            colour = (white if self.pivot is None else self.pivot) - colour
        elif key.photometric == CMYK:
            colour = from_inks(colour, white)
        elif _PREMULTIPLIED not in key.extrasamples:
            return samples
        if _PREMULTIPLIED in key.extrasamples[: extra.shape[2]]:
            alpha = extra[..., [key.extrasamples.index(_PREMULTIPLIED)]]
            colour = straightened(colour, alpha, white)
        return np.dstack([colour, extra]) if extra.size else colour

    def _pillow_page(self, page: Any) -> Any:
        self._image = self._image or pillow.open_image("Tiff", self.source.read())
        self._image.seek(page.index)
        return self._image

    def _by_pillow(self, page: Any) -> np.ndarray:
        is_raw_ycbcr = (self.key.photometric, self.key.compression) == (_YCBCR, _UNCOMPRESSED)
        if is_raw_ycbcr and self.orientation in (None, 1):  # older Pillow misreads these
            import imagecodecs

            return imagecodecs.tiff_decode(self.source.read(), index=page.index, asrgb=True)[
                ..., :3
            ]
        return pillow.shown_pixels(self._pillow_page(page))  # already upright


def is_plain(page: Any) -> bool:
    """Say whether tifffile gives this page's samples without Pillow's help."""
    return not _needs_pillow(page)


def _needs_pillow(page: Any) -> bool:
    """Say whether the page has one of the 8-bit codings that tifffile leaves undone."""
    if page.compression == _JPEG:
        return page.axes.startswith("S") and page.photometric != GREY
    return page.photometric in (LAB, _YCBCR) or page.compression in _FAX_AND_OLD_JPEG


def _palette(colormap: np.ndarray) -> np.ndarray:
    """Return the colours in 8 bits if that loses nothing. Some writers store only 8."""
    table = colormap.T
    if table.max() < 256:
        return table.astype(np.uint8)
    high, low = table >> 8, table & 255
    is_shallow = len(table) <= 256 and ((low == 0) | (low == high) | (low == 255)).all()
    return high.astype(np.uint8) if is_shallow else table.astype(np.uint16)


def _room(page: Any, length: int) -> float:
    """Return the most pixels that the page's strips or tiles can hold."""
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    # Old writers misstate the lengths of uncompressed strips, and no reader needs those.
    cut = page.compression != _UNCOMPRESSED and max(map(sum, parts), default=0) > length
    if cut or len(parts) < math.prod(page.chunked):
        return 0
    empty = (
        parts.count((0, 0))
        * (page.tilelength or page.rowsperstrip)
        * (page.tilewidth or page.imagewidth)
    )
    # Subsampled colour takes as little as one sample for each pixel.
    samples = 1 if page.photometric == _YCBCR else page.samplesperpixel
    bits = max(1, int(np.min(page.bitspersample)) * samples)
    return empty + length * 8 / bits * _BEST_RATIO.get(page.compression, math.inf)
