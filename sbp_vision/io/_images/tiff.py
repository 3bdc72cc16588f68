"""TIFF: tifffile for the samples as stored, then what the tags say that they mean."""

import io
import math
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from . import pillow
from .limits import check_single, check_size, decoding
from .metadata import (
    EXIF_GROUP,
    EXIF_PREFIX,
    GPS_GROUP,
    INTEROP_GROUP,
    ORIENTATION,
    Metadata,
    Picture,
    parse_exif,
    plausible_dpi,
    upright,
    without_ink_profile,
)

_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 1, 2, 3, 5, 6, 8
_COLOURS = {_WHITE_IS_ZERO: 1, _GREY: 1, _RGB: 3, _PALETTE: 1, _CMYK: 4, _YCBCR: 3, _LAB: 3}
_UNSPECIFIED, _PREMULTIPLIED = 0, 1
_PHOTOMETRIC, _ICC_PROFILE, _DNG_VERSION = 262, 34675, 50706
_DESCRIPTIVE = 271, 272, 306, 315, 33432  # make, model, date, artist, copyright
_UNCOMPRESSED, _LZW, _JPEG, _FAX_AND_OLD_JPEG = 1, 5, 7, (2, 3, 4, 6)
# The most that each compression can shrink data: none, LZW, Deflate twice, PackBits.
_BEST_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64}
_CLASSIC_LIMIT = 2**32 - 2**27  # bytes of pixels that leave room for the tags


def decode(data: bytes) -> Picture:
    """Return the one page of a TIFF file; reduced copies of it do not count as pages."""
    import tifffile

    with decoding("TIFF"):
        tiff = tifffile.TiffFile(io.BytesIO(data))
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        page = pages[0]
        depth = max(int(page.imagedepth), int((tiff.imagej_metadata or {}).get("images", 1)))
        size, room = (int(page.imagewidth), int(page.imagelength)), _room(page, len(data))
        colours = _colours(page)
    if _DNG_VERSION in page.tags or page.photometric not in _COLOURS or _is_raw(data, page):
        raise ValueError("it holds raw or unusual colour data; export it as an RGB or grey TIFF")
    check_single(max(len(pages), depth), "pages")
    if page.samplesperpixel < colours or (page.samplesperpixel > 4 and page.photometric == _GREY):
        raise ValueError(f"it has {page.samplesperpixel} channels; grey, RGB and CMYK are read")
    check_size(*size, room)
    if _needs_pillow(page):
        return _decode_by_pillow(page, data)
    with decoding("TIFF"):
        if page.compression == _LZW:
            _check_lzw(page, data)
        pixels, metadata = _shown(page, _metadata(page, data))
    if pixels.dtype.kind not in "uif":
        raise ValueError(f"it holds {pixels.dtype} values, not real numbers")
    return upright(pixels, metadata, page.tags.valueof(ORIENTATION))


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write an uncompressed TIFF, which every reader can open."""
    import tifffile

    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    big = pixels.nbytes > _CLASSIC_LIMIT
    tags, groups = _exif_tags(metadata.exif) if metadata.exif else ([], {})
    if big:
        groups = {}
    # tifffile will not write a pointer to a group of tags, so the code before holds its place.
    tags += [(code - 1, "I", 1, 0, True) for code in groups]
    if metadata.icc_profile:
        tags.append((_ICC_PROFILE, 7, len(metadata.icc_profile), metadata.icc_profile, True))
    tifffile.imwrite(
        file,
        pixels,
        bigtiff=big,
        byteorder="<",
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        resolution=metadata.dpi,
        metadata=None,
        extratags=tags,
    )
    if groups:
        _append_groups(file, groups)


def _needs_pillow(page: Any) -> bool:
    """Say whether the page has one of the 8-bit codings that tifffile leaves undone."""
    if page.compression == _JPEG:
        return page.axes.startswith("S")
    return page.photometric in (_LAB, _YCBCR) or page.compression in _FAX_AND_OLD_JPEG


def _decode_by_pillow(page: Any, data: bytes) -> Picture:
    if np.max(page.bitspersample) > 8:
        raise ValueError("its colour coding is read only at 8 bits; export it as an RGB TIFF")
    image = pillow.open_image("Tiff", data)
    is_raw_ycbcr = (page.photometric, page.compression) == (_YCBCR, _UNCOMPRESSED)
    with decoding("TIFF"):
        if is_raw_ycbcr and page.tags.valueof(ORIENTATION, 1) == 1:  # older Pillow misreads these
            import imagecodecs

            pixels = imagecodecs.tiff_decode(data, index=page.index, asrgb=True)[..., :3]
        else:
            pixels = pillow.shown_pixels(image)  # already upright
        metadata = _metadata(page, data)
    other_space = page.photometric in (_LAB, _CMYK)
    return pixels, replace(metadata, icc_profile=None) if other_space else metadata


def _check_lzw(page: Any, data: bytes) -> None:
    """Let libtiff refuse damaged LZW codes, on some of which tifffile's decoder would crash."""
    import imagecodecs

    if page.photometric != _CMYK or page.bitspersample == 8:  # libtiff converts no other CMYK
        with suppress(NotImplementedError):  # nor does its wrapper know every depth
            imagecodecs.tiff_decode(data, index=page.index)


def _is_raw(data: bytes, page: Any) -> bool:
    """Camera raw files are TIFFs whose first page is only a preview."""
    return data[8:10] == b"CR" or bool(page.is_reduced and page.subifds)


def _colours(page: Any) -> int:
    """Count the colour channels. Scientific writers often label RGB as grey with two extras."""
    if page.photometric == _GREY and page.samplesperpixel > 2:
        return 3
    return _COLOURS.get(page.photometric, 1)


def _room(page: Any, length: int) -> float:
    """Return the most pixels that the page's strips or tiles can hold."""
    ends = [sum(part) for part in zip(page.dataoffsets, page.databytecounts, strict=False)]
    # Old writers misstate the lengths of uncompressed strips, and no reader needs those.
    cut = page.compression != _UNCOMPRESSED and max(ends, default=0) > length
    if cut or len(ends) < math.prod(page.chunked):
        return 0
    # Subsampled colour takes as little as one sample for each pixel.
    samples = 1 if page.photometric == _YCBCR else page.samplesperpixel
    bits = max(1, int(np.min(page.bitspersample)) * samples)
    return length * 8 / bits * _BEST_RATIO.get(page.compression, math.inf)


def _shown(page: Any, metadata: Metadata) -> Picture:
    samples = page.asarray(maxworkers=1)
    samples = np.moveaxis(samples, 0, -1) if page.axes.startswith("S") else np.atleast_3d(samples)
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)
    bits, white = np.max(page.bitspersample), 1
    if samples.dtype.kind in "ui":
        white = np.iinfo(samples.dtype).max
        if samples.dtype.kind == "u" and np.ndim(page.bitspersample) == 0:
            white = min(white, 2 ** int(bits) - 1)
    colour, extra, rest = np.split(samples, [_colours(page), _colours(page) + 1], axis=2)
    meaning = next(iter(page.extrasamples[_colours(page) - _COLOURS[page.photometric] :]), None)
    if rest.size:
        warnings.warn("channels beyond colour and alpha are left out", stacklevel=2)

    if page.photometric == _PALETTE:
        table = page.colormap.T  # 16-bit by the standard, though some writers store 8
        colour = (table >> 8 if table.max() > 255 else table).astype(np.uint8)[colour[..., 0]]
        extra, white = (extra * (255 / white)).round().astype(np.uint8), 255
    elif page.photometric == _WHITE_IS_ZERO and _PHOTOMETRIC in page.tags:
        colour = white - colour if colour.dtype.kind == "u" else colour
    elif page.photometric == _CMYK:
        paper = white - colour.astype(np.result_type(colour, np.float32))
        colour = _as_type(paper[..., :3] * paper[..., 3:] / white, colour.dtype)
        metadata = without_ink_profile(metadata)

    if extra.size and meaning == _PREMULTIPLIED:
        straight = colour * np.float64(white) / np.where(extra > 0, extra, white)
        colour = _as_type(straight if white == 1 else straight.clip(max=white), colour.dtype)
    elif meaning == _UNSPECIFIED and not extra.any():  # padding; as alpha it would hide all
        extra = extra[..., :0]
    if colour.dtype.kind == "u" and white < np.iinfo(colour.dtype).max:
        metadata = replace(metadata, white=white)
    return np.dstack([colour, extra]) if extra.size else colour, metadata


def _as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (values if dtype.kind == "f" else values.round()).astype(dtype)


def _metadata(page: Any, data: bytes) -> Metadata:
    per_inch = {2: 1, 3: 2.54}.get(page.resolutionunit, 0) if 282 in page.tags else 0
    profile = page.tags.valueof(_ICC_PROFILE)
    return Metadata(
        exif=_exif_block(page, data),
        icc_profile=profile if isinstance(profile, bytes) else None,
        dpi=plausible_dpi(*(per_inch * dots for dots in page.resolution)),
    )


def _exif_block(page: Any, data: bytes) -> bytes | None:
    """Gather the tags that describe the photograph, apart from those that lay out the file."""
    from PIL.Image import Exif

    kept = Exif()
    try:
        kept.update({code: page.tags[code].value for code in _DESCRIPTIVE if code in page.tags})
        if EXIF_GROUP in page.tags or GPS_GROUP in page.tags:
            kept.update(_groups(parse_exif(data)))
        return kept.tobytes().removeprefix(EXIF_PREFIX) if kept else None
    except Exception:  # Pillow's errors on damaged tags have no common type
        warnings.warn("the EXIF block is damaged, and is left out", stacklevel=2)
        return None


def _groups(tags: Any) -> dict[int, dict[int, Any]]:
    return {
        code: {tag: value for tag, value in tags.get_ifd(code).items() if tag != INTEROP_GROUP}
        for code in (EXIF_GROUP, GPS_GROUP)
        if code in tags
    }


def _exif_tags(block: bytes) -> tuple[list[Any], dict[int, dict[int, Any]]]:
    tags = parse_exif(block)
    texts = {code: tags[code] for code in _DESCRIPTIVE if isinstance(tags.get(code), str)}
    plain = [
        (code, "s", 0, text.encode("latin-1", "replace"), True) for code, text in texts.items()
    ]
    return plain, _groups(tags)


def _append_groups(file: BinaryIO, groups: dict[int, dict[int, Any]]) -> None:
    """Add each group of tags to the end of the file, and point its placeholder at it."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    file.seek(4)
    (first_page,) = struct.unpack("<I", file.read(4))
    file.seek(first_page)
    (count,) = struct.unpack("<H", file.read(2))
    codes = [code for (code,) in struct.iter_unpack("<H10x", file.read(12 * count))]
    for code, tags in groups.items():
        directory = ImageFileDirectory_v2(prefix=b"II", group=code)
        directory.update(tags)
        file.write(bytes(file.seek(0, io.SEEK_END) % 2))
        offset = file.tell()
        file.write(directory.tobytes(offset))
        file.seek(first_page + 2 + 12 * codes.index(code - 1))
        file.write(struct.pack("<HHII", code, 4, 1, offset))
