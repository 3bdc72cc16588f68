"""Uncompressed TIFF, which every reader can open, in the dialect that holds what a stack says."""

import io
import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from .. import metadata as meta
from ..exif import ORIENTATION, parse_exif
from ..planes import Stack, count_planes, is_upright
from . import imagej, ome, tags
from .tags import DESCRIPTION, LAYOUT, Tag

_CLASSIC_LIMIT = 2**32 - 2**27  # bytes of pixels that leave room for the tags
_PAGE_HEADER = 1000  # bytes
_EXTRA_SAMPLES = {"a": 1, "A": 2}
_MASK = 4  # a page's kind


class _WithoutDescriptor:
    """A file that keeps tifffile from NumPy's `tofile`, which misses a full disk near the end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def write(wants_ome: bool, file: BinaryIO, stacks: Sequence[Stack]) -> None:
    import tifffile

    first = stacks[0]
    dialect = "ome" if wants_ome else _dialect(stacks)
    size = sum(
        math.prod(s.pixels.shape) * s.pixels.dtype.itemsize + count_planes(s) * _PAGE_HEADER
        for s in stacks
    )
    # ImageJ cannot read BigTIFF, and instead takes any number of planes after one header.
    is_large = size > _CLASSIC_LIMIT
    is_big = is_large and dialect != "imagej"
    layout = first.metadata.native.get(LAYOUT)
    order: Any = layout.byteorder if layout and dialect == "imagej" else "<"
    groups = tags.exif_groups(parse_exif(first.metadata.exif)) if first.metadata.exif else {}
    if groups and is_large:
        meta.left_out("EXIF's exposure and GPS data", "they are not written into files above 4 GB")
        groups = {}
    # tifffile will not write a pointer to a group of tags, so the code before holds its place.
    once: list[Tag] = [(code - 1, 4, 1, 0) for code in groups]
    if dialect == "ome":
        once.append((DESCRIPTION, 2, 0, ome.describe(stacks)))
    stream: Any = _WithoutDescriptor(file)
    with tifffile.TiffWriter(stream, bigtiff=is_big, byteorder=order, ome=False) as tiff:
        for stack in stacks:
            if dialect == "imagej":
                _write_imagej(tiff, stack, once, is_large)
            elif dialect == "shaped":
                _write_shaped(tiff, stack, once)
            else:
                _write_pages(tiff, stack, once)
            once = []
    if groups:
        _append_groups(file, groups, order)


def _dialect(stacks: Sequence[Stack]) -> str:
    """Keep the dialect that a stack came in; otherwise take the plainest that can describe it."""
    first, native = stacks[0], stacks[0].metadata.native
    has_scale = any(stack.metadata.spacing or stack.metadata.times for stack in stacks)
    holds_ome = not any(map(ome.lack, stacks))
    if ome.OME in native and holds_ome:
        return "ome"
    if len(stacks) == 1 and imagej.original(first):
        return "imagej"
    if not has_scale and all(map(_is_plain, stacks)):
        return "plain"
    is_free = "_shaped" not in native or has_scale
    if len(stacks) == 1 and is_free and imagej.holds(first):
        dialect = "imagej"
    else:
        dialect = "ome" if has_scale and holds_ome else "shaped"
    for name in {ome.OME, imagej.IMAGEJ} & {name for s in stacks for name in s.metadata.native}:
        meta.left_out(f"{name}, but for the axes and their scale,", "it describes other pixels")
    if dialect != "shaped" and tags.SHAPED in native:
        meta.left_out(tags.SHAPED, "the scale takes their place")
    if dialect == "shaped" and has_scale:
        meta.left_out("the scale of the axes", "neither ImageJ nor OME holds this stack")
    return dialect


def _is_plain(stack: Stack) -> bool:
    native = stack.metadata.native
    came_plain = LAYOUT in native and native[LAYOUT].is_plain
    has_no_axes = stack.axes[: len(stack.leading)] in ("", "I")
    has_no_dialect = not {"_shaped", ome.OME, imagej.IMAGEJ} & set(native)
    return is_upright(stack) and has_no_dialect and (came_plain or has_no_axes)


def _write_pages(tiff: Any, stack: Stack, once: list[Tag]) -> None:
    """Write each page with its own tags."""
    options, shared = _options(stack), _shared_tags(stack)
    layout = stack.metadata.native.get(LAYOUT)
    tags_of = layout.tags_of if layout and layout.fits(stack.pixels) else None
    for number, page in enumerate(_pages(stack)):
        own = tags_of(number) if tags_of else _first_tags(stack) if not number else []
        described = [*once, *own, *shared] if not number else [*own, *shared]
        if not number:
            described += _photo_tags(stack.metadata)
        tiff.write(page, metadata=None, **options, **_tag_options(described))
    if (valid := stack.metadata.native.get(meta.VALIDITY)) is not None:
        tiff.write(valid, photometric="mask", subfiletype=_MASK, metadata=None, software=False)


def _write_imagej(tiff: Any, stack: Stack, once: list[Tag], is_large: bool) -> None:
    options = _options(stack)
    if original := imagej.original(stack):
        description, binary = original
    else:
        (description, resolution), binary = imagej.describe(stack), []
        options |= {"resolution": resolution, "resolutionunit": 1} if resolution else {}
    described = [(DESCRIPTION, 2, 0, description), *binary, *once]
    if not is_large:
        _write_run(tiff, stack, described, metadata=None, **options)
        return
    pages = _pages(stack)
    described += _run_tags(stack)
    tiff.write(next(pages), metadata=None, contiguous=True, **options, **_tag_options(described))
    for page in pages:
        tiff.filehandle.seek(0, io.SEEK_END)
        tiff.filehandle.write_array(page, tiff.tiff.byteorder + page.dtype.char)


def _write_shaped(tiff: Any, stack: Stack, once: list[Tag]) -> None:
    axes = stack.axes
    if _is_planar(stack):
        axes = axes[:-3] + "SYX"
    stated = {**stack.metadata.native.get(tags.SHAPED, {}), "axes": axes}
    _write_run(tiff, stack, once, metadata=stated, **_options(stack))


def _write_run(tiff: Any, stack: Stack, described: list[Tag], **options: Any) -> None:
    """Write all planes in one piece, under the first page's tags."""
    shape = tuple(stack.pixels.shape)
    if _is_planar(stack):
        shape = (*shape[:-3], shape[-1], *shape[-3:-1])
    options |= _tag_options(described + _run_tags(stack))
    tiff.write(_pages(stack), shape=shape, dtype=stack.pixels.dtype.newbyteorder("="), **options)


def _run_tags(stack: Stack) -> list[Tag]:
    layout = stack.metadata.native.get(LAYOUT)
    if layout and layout.tags_of:
        first, second = ([t for t in layout.tags_of(n) if t[0] != 297] for n in (0, 1))
        if any(tag not in first for tag in second):
            meta.left_out(
                "what the tags of the later pages say", "only the first page's are written"
            )
    return _first_tags(stack) + _shared_tags(stack) + _photo_tags(stack.metadata)


def _is_planar(stack: Stack) -> bool:
    layout = stack.metadata.native.get(LAYOUT)
    return bool(layout and layout.is_planar) and _samples(stack) > 1


def _samples(stack: Stack) -> int:
    """Count the samples of a page's pixel, whatever the user has called their axis."""
    layout = stack.metadata.native.get(LAYOUT)
    was_read_so = layout and layout.fits(stack.pixels) and len(stack.metadata.bands or "") > 1
    is_last = was_read_so or (is_upright(stack) and stack.axes.endswith("S"))
    return stack.pixels.shape[-1] if is_last else 1


def _pages(stack: Stack) -> Iterator[np.ndarray]:
    layout, samples = stack.metadata.native.get(LAYOUT), _samples(stack)
    shape = stack.pixels.shape[-3:] if samples > 1 else stack.pixels.shape[-2:]
    if stack.axes.endswith("YXS") and samples == 1:
        shape = stack.pixels.shape[-3:-1]
    for plane in stack.planes():
        for page in plane.reshape(-1, *shape):
            if layout and layout.pivot is not None:
                page = page.copy()
                np.atleast_3d(page)[..., 0] = layout.pivot - np.atleast_3d(page)[..., 0]
            yield np.moveaxis(page, -1, 0) if _is_planar(stack) else page


def _options(stack: Stack) -> dict[str, Any]:
    """Return how a page is laid out, and its resolution."""
    metadata, layout, samples = stack.metadata, stack.metadata.native.get(LAYOUT), _samples(stack)
    bands = metadata.bands if metadata.bands and len(metadata.bands) == samples else stack.bands
    bands = bands if len(bands) == samples else "L" * samples
    is_colour = bands.startswith("RGB")
    options: dict[str, Any] = {"photometric": "rgb" if is_colour else "minisblack"}
    if samples > 1:
        extras = [_EXTRA_SAMPLES.get(band, 0) for band in bands[3 if is_colour else 1 :]]
        options["planarconfig"] = "separate" if _is_planar(stack) else "contig"
        options["extrasamples"] = extras or None
    table = metadata.native.get(meta.LOOKUP)
    if (layout and layout.pivot is not None) or (table is None and meta.LOOKUP in metadata.native):
        options["photometric"] = "miniswhite"
    elif table is not None and table.shape[1] == 256**stack.pixels.dtype.itemsize and samples == 1:
        options |= {"photometric": "palette", "colormap": table}
    elif table is not None:
        meta.left_out(meta.LOOKUP, "it does not suit these pixels")
    if layout and layout.resolution and layout.dpi == metadata.dpi:
        *options["resolution"], options["resolutionunit"] = layout.resolution
    elif dpi := meta.dpi_within(metadata, 1e-9, 2**32 - 1):
        options |= {"resolution": dpi, "resolutionunit": 2}
    return options


def _tag_options(described: list[Tag]) -> dict[str, Any]:
    """Return tifffile's arguments for these tags. The first of each code counts."""
    firsts = {tag[0]: tag for tag in reversed(described)}
    texts = dict.fromkeys(tag[3] for tag in described if tag[0] == DESCRIPTION)
    description, *more = [*texts, None]
    firsts.pop(DESCRIPTION, None)
    if more[1:]:
        meta.left_out("a further description", "a page has room for one")
    extra = [(*tag, code not in (ORIENTATION, tags.NO_DATA)) for code, tag in firsts.items()]
    return {"description": description, "software": False, "extratags": extra}


def _first_tags(stack: Stack) -> list[Tag]:
    layout = stack.metadata.native.get(LAYOUT)
    return list(layout.tags) if layout else []


def _shared_tags(stack: Stack) -> list[Tag]:
    """Return the tags that every page needs to be read rightly."""
    metadata, samples = stack.metadata, _samples(stack)
    shared: list[Tag] = list(metadata.native.get(meta.GEOREFERENCE, ()))
    if metadata.no_data is not None:
        shared.append((tags.NO_DATA, 2, 0, repr(np.array(metadata.no_data).item()).encode()))
    if metadata.icc_profile:
        shared.append((tags.PROFILE, 7, len(metadata.icc_profile), metadata.icc_profile))
    if metadata.white and metadata.white < 2**16:
        shared.append((tags.MAXIMUM, 3, samples, (metadata.white,) * samples))
    return shared


def _photo_tags(metadata: meta.Metadata) -> list[Tag]:
    """Return XMP, and those EXIF tags that a TIFF page holds itself."""
    result: list[Tag] = [(tags.XMP, 1, len(metadata.xmp), metadata.xmp)] if metadata.xmp else []
    for code, value in parse_exif(metadata.exif).items() if metadata.exif else ():
        if code in tags.STRUCTURE or code == ORIENTATION:
            continue
        if isinstance(value, str) and not tags.lays_out_stack(
            text := value.encode("latin-1", "replace")
        ):
            result.append((code, 2, 0, text))
        elif isinstance(value, bytes) and value:
            result.append((code, 1, len(value), value))
        elif isinstance(value, int) and 0 <= value < 2**32:
            result.append((code, 3 if value < 2**16 else 4, 1, value))
        else:
            meta.left_out(f"the EXIF tag {code}", "its value has no place in a TIFF page")
    return result


def _append_groups(file: BinaryIO, groups: dict[int, dict[int, Any]], order: str) -> None:
    """Add each group of tags to the end of the file, and point its placeholder at it."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    file.seek(4)
    (first_page,) = struct.unpack(f"{order}I", file.read(4))
    file.seek(first_page)
    (count,) = struct.unpack(f"{order}H", file.read(2))
    codes = [code for (code,) in struct.iter_unpack(f"{order}H10x", file.read(12 * count))]
    for code, members in groups.items():
        directory = ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM", group=code)
        directory.update(members)
        file.write(bytes(file.seek(0, io.SEEK_END) % 2))
        offset = file.tell()
        file.write(directory.tobytes(offset))
        file.seek(first_page + 2 + 12 * codes.index(code - 1))
        file.write(struct.pack(f"{order}HHII", code, 4, 1, offset))
