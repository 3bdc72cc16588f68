"""A page's samples as stored: tifffile's, with what two of its decoders get wrong put right."""

import io
import math
import struct
from typing import Any

import numpy as np

_LZW, _LERC = 5, 34887


def stored_samples(page: Any) -> np.ndarray:
    key = page.keyframe
    if key.compression == _LZW:
        _check_lzw(page)
    samples = page.asarray(maxworkers=1)
    if key.compression == _LERC and samples.dtype.kind == "f":
        _restore_nans(page, samples.reshape(key.shaped))
    return samples


def _restore_nans(page: Any, samples: np.ndarray) -> None:
    """LERC stores NaN in a mask of its own, which tifffile passes over, leaving zeros."""
    import imagecodecs

    for data, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        valid = imagecodecs.lerc_decode(data, masks=True)[1] if data else None
        if valid is not None:
            band, depth, top, left, _ = page.keyframe.decode(None, index)[1]
            height, width = valid.shape[-2:]
            part = samples[band, depth, top : top + height, left : left + width]
            valid = np.moveaxis(valid.reshape(-1, height, width), 0, -1)
            np.copyto(part, np.nan, where=~valid[: part.shape[0], : part.shape[1]].astype(bool))


def _check_lzw(page: Any) -> None:
    """Let libtiff refuse damaged LZW codes, on some of which tifffile's decoder would crash."""
    import imagecodecs

    key, file = page.keyframe, page.parent.filehandle
    bits = np.sum(np.broadcast_to(key.bitspersample, key.shaped[4]))
    row = math.ceil((key.tilewidth or key.imagewidth) * bits / 8)
    step = key.tilelength * key.tiledepth or key.rowsperstrip
    strips = math.ceil(key.imagelength / step)
    for index, (offset, count) in enumerate(
        zip(page.dataoffsets, page.databytecounts, strict=True)
    ):
        if offset and count:
            rows = step if key.is_tiled else min(step, key.imagelength - index % strips * step)
            file.seek(offset)
            imagecodecs.tiff_decode(_lone_strip(file.read(count), row, rows, key.fillorder))


def _lone_strip(codes: bytes, width: int, height: int, fill_order: int) -> bytes:
    """Return a TIFF file whose grey pixels are the bytes that some LZW codes stand for."""
    tags = {256: width, 257: height, 258: 8, 259: _LZW, 262: 1, 266: fill_order}
    tags |= {273: 8, 278: height, 279: len(codes)}
    file = io.BytesIO()
    file.write(
        struct.pack("<2sHI", b"II", 42, 8 + len(codes)) + codes + struct.pack("<H", len(tags))
    )
    file.writelines(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
    return file.getvalue() + bytes(4)
