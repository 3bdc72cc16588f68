"""The series of a TIFF file."""

import math
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .. import metadata as meta
from ..limits import Refusal, decoding
from ..planes import LazyPlanes, Stack, lazy_stack
from ..raw.reader import SUFFIXES as RAW_SUFFIXES
from ..source import InputFile
from . import imagej, ome, tags
from .companions import find_set
from .pages import PALETTE, Rendering, check_page, is_plain
from .samples import stored_samples

_DNG_VERSION, _CFA_PATTERN, _SONY_RAW, _MOSAICS = 50706, 33422, 50740, (32803, 34892)
_MAKE = 271
_SHAPE_KEYS = "shape", "axes", "truncated"
_ROUGH = 16 * 257  # the mean step between the colours of a table that is no ramp


class CameraRawFound(Refusal):
    """The file is laid out as TIFF, but its first page is only a preview."""


def read(source: InputFile) -> list[Stack]:
    with decoding("TIFF"):
        tiff = _open(source)
        _check_file(tiff, source)
        if not tiff.is_ome:
            return _read_dialect(tiff, source)
        document = tiff.ome_metadata
        if whole := _open_ome_set(tiff, source):
            return _read_dialect(whole, source)
        meta.left_out(ome.OME, "it describes planes that are not there, so pages are read singly")
        stacks = _read_dialect(_open(source, is_ome=False), source)
        size = ome.pixel_size(document)
        return [
            replace(s, metadata=replace(s.metadata, spacing={**s.metadata.spacing, **size}))
            for s in stacks
        ]


def _open_ome_set(tiff: Any, source: InputFile) -> Any:
    """Open a file under the OME-XML of its whole set, or return None if planes are missing."""
    document = tiff.ome_metadata
    is_member = "BinaryOnly" in document  # it holds planes, and another file describes them
    if "FileName" in document or (is_member and not source.as_shown):
        found = find_set(source.path, document)
        if found is None or not found.is_complete:
            return None
        tiff = _open(source, omexml=found.document)
    return tiff if _has_every_plane(tiff) else None


def _read_dialect(tiff: Any, source: InputFile) -> list[Stack]:
    if tiff.is_imagej and not tiff.is_ome and not imagej.is_complete(tiff):
        raise Refusal("it is truncated: its ImageJ description counts more planes than it holds")
    kind = tiff.series[0].kind if tiff.series else "generic"
    if kind in ("generic", "uniform") or (kind == "shaped" and _is_mere_pages(tiff, source)):
        return _runs_of_pages(tiff, source)
    described = _pages_described(tiff, kind)
    has_more = len(described) < len(tiff.pages) and any(
        not (page.is_reduced or page.is_mask)
        for page in (tiff.pages[n].aspage() for n in range(len(tiff.pages)) if n not in described)
    )
    if has_more and kind != "ome":
        meta.left_out("the description of its axes", "it does not account for every page")
        return _runs_of_pages(_open(source), source)
    stacks = []
    for series in tiff.series:
        with _file_of(series.keyframe):
            stacks.append(_series(series, source))
    stacks = _with_dialect(stacks, tiff, kind, source)
    return stacks + (_runs_of_pages(_open(source), source, described) if has_more else [])


def _pages_described(tiff: Any, kind: str) -> Collection[int]:
    """Return the numbers of the pages that the series account for."""
    if kind == "ome":
        own = (page for series in tiff.series for page in series if page.parent is tiff)
        return {page.index for page in own}
    if kind not in ("imagej", "shaped"):  # slide scanners add labels and maps in their own ways
        return range(len(tiff.pages))
    levels = (level for series in tiff.series for level in series.levels)
    return range(sum(level.size // level.keyframe.size for level in levels))


@contextmanager
def _file_of(page: Any) -> Iterator[None]:
    """Open the file of a page for a moment. A set may have more files than a process may open."""
    file = page.parent.filehandle
    was_closed = file.closed
    file.open()
    try:
        yield
    finally:
        if was_closed:
            file.close()


def _open(source: InputFile, **flags: Any) -> Any:
    import tifffile

    # Micro-Manager's index would take the place of its OME-XML, which says more.
    tiff = tifffile.TiffFile(source.name_or_stream(), is_mmstack=False, **flags)
    source.close_later(tiff)
    return tiff


def _check_file(tiff: Any, source: InputFile) -> None:
    """Refuse camera raw, whose first page is only a preview, and a chain of pages that is cut."""
    first, file = tiff.pages.first, tiff.filehandle
    marked = any(code in first.tags for code in (_DNG_VERSION, _CFA_PATTERN, _SONY_RAW))
    marked |= source.path.suffix.lower() in RAW_SUFFIXES and _MAKE in first.tags
    if marked or source.head[8:10] == b"CR" or (first.is_reduced and first.subifds):
        raise CameraRawFound
    if any(page.photometric in _MOSAICS for page in (first, *(first.pages or ()))):
        raise CameraRawFound
    check_page(first, source.size)
    file.seek(tiff.pages.next_page_offset)
    link = file.read(tiff.tiff.offsetsize)
    following = (
        struct.unpack(tiff.tiff.offsetformat, link)[0] if len(link) == tiff.tiff.offsetsize else 0
    )
    if following and not (tiff.is_scanimage or tiff.is_ndpi or tiff.is_lsm):
        raise Refusal(f"it is truncated or damaged: it breaks off after page {len(tiff.pages)}")


def _is_mere_pages(tiff: Any, source: InputFile) -> bool:
    """Say whether tifffile wrote single pages: to be joined, or with previews, masks or rows."""
    keys = [(series.keyframe, series) for series in tiff.series]
    is_odd = any(key.is_reduced or key.is_mask or series.ndim < 2 for key, series in keys)
    if not (is_odd or source.joins_pages) or any(series.size != key.size for key, series in keys):
        return False
    if any(set(stated) - set(_SHAPE_KEYS) for stated in tiff.shaped_metadata):
        meta.left_out("each page's set of attributes", "its pages are read as plain ones")
    return True


def _has_every_plane(tiff: Any) -> bool:
    """tifffile fills with zeros the planes of a companion file that is missing."""
    if not tiff.series or tiff.series[0].kind != "ome":
        return bool(tiff.series) and tiff.series[0].kind not in ("generic", "uniform")
    is_mapped = len(tiff.series) == len(ome.stored_images(tiff.ome_metadata))
    return is_mapped and all(page is not None for series in tiff.series for page in series)


def _runs_of_pages(tiff: Any, source: InputFile, skipped: Collection[int] = ()) -> list[Stack]:
    """Return a stack for each run of like pages. Reduced copies and masks are no pages."""
    pages = tiff.pages
    pages.cache = False
    masks: dict[int, int] = {}
    full: list[tuple[int, int]] = []
    for index in (n for n in range(len(pages)) if n not in skipped):
        page = pages[index].aspage()
        if page.is_mask and full and not page.is_reduced:
            masks[full[-1][0]] = index
        elif not (page.is_reduced or page.is_mask) or len(pages) == 1:
            check_page(page, source.size)
            full.append((index, _likeness(page)))
    has_copies = len(full) + len(masks) + len(skipped) < len(pages) or bool(pages.first.subifds)
    stacks = []
    for _, run in groupby(full or [(0, 0)], lambda each: (each[1], masks.get(each[0]))):
        indices = [index for index, _ in run]
        stack = _run(tiff, source, indices)
        more: dict[str, Any] = {meta.PYRAMID: None} if has_copies else {}
        if indices[0] in masks:
            mask = pages[masks[indices[0]]].aspage()
            if mask.shape != stack.pixels.shape[:2]:
                raise Refusal("its transparency mask is not of the image's size")
            more[meta.VALIDITY] = stored_samples(mask) > 0
        stacks.append(replace(stack, metadata=meta.with_native(stack.metadata, more)))
    return stacks


def _likeness(page: Any) -> int:
    """Pages may share a stack if they agree in all that `Rendering` and `read_metadata` read."""
    codes = 274, 282, 283, 296, 33550, 33922, 34264, tags.NO_DATA, tags.PROFILE
    stated = tuple(str(page.tags.valueof(code)) for code in codes)
    colours = page.colormap.tobytes() if page.photometric == PALETTE else None
    return hash((page.shaped, page.dtype, page.bitspersample, page.photometric, page.extrasamples,
                 is_plain(page), stated, colours))  # fmt: skip


def _run(tiff: Any, source: InputFile, indices: list[int]) -> Stack:
    key = tiff.pages[indices[0]].aspage()
    is_measurement = tags.is_georeferenced(key) and not source.as_shown
    rendering = Rendering(key, source, is_measurement)
    leading = (len(indices),) if len(indices) > 1 else ()

    def page(number: int) -> Any:
        return tiff.pages[indices[number]].aspage()

    if key.imagedepth > 1:
        shape, axes = leading + key.shape, "I" * len(leading) + key.axes
        return _as_stored(rendering, shape, axes, lambda number: stored_samples(page(number)))
    stack = _stack(rendering, "I" * len(leading), leading, lambda n: rendering.image(page(n)))

    def tags_of(number: int) -> list[tags.Tag]:  # through `rendering`, it keeps the file open
        return tags.descriptive_tags(page(number), not rendering.is_measurement)

    metadata = tags.with_layout(
        stack.metadata, tags_of=tags_of if leading else None, pages=len(indices), is_plain=True
    )
    return replace(stack, metadata=metadata)


def _series(series: Any, source: InputFile) -> Stack:
    key, count = series.keyframe, series.size // series.keyframe.size
    check_page(key, key.parent.filehandle.size)
    start = series.dataoffset if key.is_final and not series.is_multifile else None
    if start is not None and start + series.nbytes > key.parent.filehandle.size:
        raise Refusal(f"it is truncated: it lacks some of its {count} planes")
    is_measurement = series.kind != "shaped" or tags.is_georeferenced(key)
    rendering = Rendering(key, source, is_measurement and not source.as_shown)

    def samples(number: int) -> np.ndarray:
        if start is None:
            with _file_of(page := series[number]):
                values = stored_samples(page)
        else:  # ImageJ's large stacks have one header, and the other planes after it
            file, code = key.parent.filehandle, key.parent.byteorder + key.dtype.char
            with _file_of(key):
                file.seek(start + number * key.nbytes)
                values = file.read_array(code, key.size)
        return series.transform(values) if series.transform else values

    def image(number: int) -> np.ndarray:
        return rendering.of(samples(number)) if is_plain(key) else rendering.image(series[number])

    outer = len(series.shape) - len(key.shape)
    axes, shape = series.axes.upper(), series.shape
    if key.imagedepth == 1 and (axes[outer:], shape[outer:]) == (key.axes, key.shape):
        stack = _stack(
            rendering, axes[:outer], shape[:outer], image, series.transform and series.dtype
        )
    elif key.imagedepth == count == 1 and (source.as_shown or "Q" in axes[axes.find("X") :]):
        stack = _stack(rendering, "", (), image)
    else:
        stack = _as_stored(rendering, shape, axes, samples)
    more: dict[str, Any] = {meta.PYRAMID: None} if series.is_pyramidal else {}
    metadata = meta.with_native(stack.metadata, more)
    if count > 1 and not series.is_truncated:

        def tags_of(number: int) -> list[tags.Tag]:
            with _file_of(page := series[number]):
                return tags.descriptive_tags(page.aspage(), not rendering.is_measurement)

        metadata = tags.with_layout(metadata, tags_of=tags_of, pages=count)
    return replace(stack, metadata=metadata)


def _stack(
    rendering: Rendering,
    axes: str,
    leading: tuple[int, ...],
    image: Callable[[int], np.ndarray],
    dtype: Any = None,
) -> Stack:
    plane, shown_type, bands = rendering.layout()
    dtype = np.dtype(dtype or shown_type)
    shape = leading + (plane[:2] if plane[2] == 1 else plane)
    metadata = replace(tags.read_metadata(rendering, shape, dtype), bands=bands)
    if blank := tags.blank_pixel(rendering.key, bands):
        metadata = meta.with_native(metadata, {meta.BLANK_PIXEL: blank})
    table = metadata.native.get(meta.LOOKUP)
    if table is not None and abs(np.diff(table.astype(int))).mean() > _ROUGH:
        rendering.source.warn("its colour table suggests classes, which should not be averaged")
    read_plane = rendering.source.guarded("TIFF", image)
    return lazy_stack(axes, leading, plane, dtype, read_plane, metadata)


def _as_stored(
    rendering: Rendering, shape: tuple[int, ...], axes: str, samples: Callable[[int], np.ndarray]
) -> Stack:
    """Return an array whose pages are not its images: a volume in one page, say."""
    key, rendering.is_measurement = rendering.key, True
    dtype = np.dtype(np.uint8 if key.dtype == bool else key.dtype)
    inner = next(
        n for n in range(len(shape), -1, -1) if math.prod(shape[len(shape) - n :]) == key.size
    )
    metadata = tags.with_layout(tags.read_metadata(rendering, shape, dtype), is_planar=False)
    if (axes.count("Y"), axes.count("X")) != (1, 1) or not axes.isalpha():
        axes, metadata = (
            "YX".rjust(len(shape), "Q"),
            meta.with_native(metadata, {meta.UNNAMED: True}),
        )
    return Stack(
        LazyPlanes(shape, dtype, inner, rendering.source.guarded("TIFF", samples)), axes, metadata
    )


def _with_dialect(stacks: list[Stack], tiff: Any, kind: str, source: InputFile) -> list[Stack]:
    """Add what ImageJ, OME, tifffile or a microscope's maker says of each series."""
    images = ome.stored_images(tiff.ome_metadata) if kind == "ome" else []
    if any(series.is_multifile or series.keyframe.parent is not tiff for series in tiff.series):
        source.warn("its planes lie in several files, which are read as one")
    result = []
    for number, stack in enumerate(stacks):
        metadata, more = stack.metadata, dict[str, Any]()
        if kind == "ome":
            metadata = ome.read_metadata(metadata, tiff.ome_metadata, *images[number])
        elif kind == "imagej":
            metadata = imagej.read_metadata(metadata, tiff.pages.first)
        elif kind == "shaped":
            stated = dict(tiff.shaped_metadata[number])
            attributes = {key: value for key, value in stated.items() if key not in _SHAPE_KEYS}
            more = {"_shaped": True} | ({tags.SHAPED: attributes} if attributes else {})
        elif kind == "lsm":
            steps = {axis: tiff.lsm_metadata.get(f"VoxelSize{axis}", 0) * 1e6 for axis in "XYZ"}
            spacing = {axis: (step, "µm") for axis, step in steps.items() if step > 0}
            if (interval := tiff.lsm_metadata.get("TimeIntervall", 0)) > 0:
                spacing["T"] = interval, "s"
            metadata = replace(metadata, spacing=spacing)
        if tiff.is_imagej and kind != "imagej":
            more["the second description, for ImageJ"] = None
        if tiff.is_ome and kind != "ome":
            more["the second description, in OME-XML"] = None
        if tiff.is_micromanager or tiff.is_scanimage:
            more["the acquisition program's own header"] = None
        result.append(replace(stack, metadata=meta.with_native(metadata, more)))
    return result
