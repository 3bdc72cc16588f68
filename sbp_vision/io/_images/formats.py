"""The formats: how each is recognised, and what each can hold."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from . import metadata as meta
from .animations import apng, avif, gif, webp
from .arrays import exr, npy
from .fits import reader as fits_reader
from .fits import writer as fits_writer
from .metadata import ImageAndMetadata, Metadata
from .photos import bmp, heic, jpeg, jpeg2000, netpbm, pillow, png
from .planes import Stack, image_stack
from .raw import reader as raw_reader
from .raw import writer as raw_writer
from .source import InputFile, unzipped
from .tiff import imagej, ome, tags
from .tiff import reader as tiff_reader
from .tiff import writer as tiff_writer
from .video import reader as video_reader
from .video import writer as video_writer
from .video.coding import CODECS
from .volumes import mrc, nifti
from .volumes.storage import gzipped
from .zarr import reader as zarr_reader
from .zarr import writer as zarr_writer

Reader = Callable[[InputFile], list[Stack]]
Writer = Callable[[Any, Sequence[Stack]], Any]


@dataclass(frozen=True)
class Format:
    """One kind of file. Without `write` it is only read."""

    name: str
    suffixes: tuple[str, ...]
    #: Empty for a variant that only its extension tells from the format before it.
    signature: bytes
    read: Reader
    write: Writer | None = None
    #: The types and the bands that it holds; any, if none are listed.
    dtypes: tuple[str, ...] = ()
    bands: tuple[str, ...] = ()
    #: The names of the metadata that `write` stores.
    keeps: tuple[str, ...] = ()
    #: How many leading axes a stack may have, and how many stacks a file.
    leading: float = 0
    series: float = 1
    longest_side: float = math.inf
    #: Says what else of a stack the format cannot hold.
    lack: Callable[[Stack], str | None] = lambda _: None
    #: FFmpeg's name for it, if it is a video.
    container: str | None = None
    #: Names what else `write` stores of these very stacks.
    also_keeps: Callable[[Sequence[Stack]], Sequence[str]] = lambda _: ()
    #: Whether it is for looking at, so that a camera's raw values are developed for it.
    develops: bool = True

    @property
    def is_video(self) -> bool:
        return self.container is not None


def _reader(decode: Callable[[bytes], ImageAndMetadata]) -> Reader:
    return lambda source: [image_stack(*decode(source.read()))]


def _writer(encode: Callable[[BinaryIO, np.ndarray, Metadata], None]) -> Writer:
    return lambda file, stacks: encode(file, next(stacks[0].planes()), stacks[0].metadata)


def _read_tiff_or_raw(source: InputFile) -> list[Stack]:
    """Most cameras lay their raw files out as TIFF."""
    if not re.match(raw_reader.SIGNATURE, source.head, re.DOTALL):
        with suppress(tiff_reader.CameraRawFound):
            return tiff_reader.read(source)
    return raw_reader.read(source)


def _video(name: str, suffixes: tuple[str, ...], signature: bytes, container: str) -> Format:
    is_written = container in CODECS
    return Format(
        name,
        suffixes,
        signature,
        partial(video_reader.read, container),
        partial(video_writer.write, container) if is_written else None,
        _WORDS,
        _SHOWN if container in ("matroska", "avi", "mov") else _OPAQUE,
        video_writer.KEEPS,
        leading=1,
        longest_side=16384,
        lack=partial(video_writer.lack, container),
        container=container,
    )


_BYTES, _WORDS = ("uint8",), ("uint8", "uint16")
_FLOATS = "float32", "float64", "float16"
_OPAQUE, _SHOWN = ("L", "RGB"), ("L", "LA", "RGB", "RGBA")
_PHOTO = meta.EXIF, meta.PROFILE, meta.XMP
_MOVING = meta.TIMING, meta.LOOPS
_ANY = math.inf
_PNM = _reader(netpbm.decode)

# fmt: off
_TIFF = Format(
    "TIFF", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", _read_tiff_or_raw,
    partial(tiff_writer.write, False), leading=_ANY, series=_ANY,
    keeps=(*_PHOTO, meta.RESOLUTION, meta.WHITE, meta.BANDS, meta.NO_DATA, meta.AXES,
           meta.PIXEL_SIZE, meta.PLANE_SPACING, meta.TIMING, meta.GEOREFERENCE, meta.VALIDITY,
           meta.LOOKUP, *tags.KEEPS, imagej.IMAGEJ, ome.OME))
_FITS = Format(
    "FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", fits_reader.read, fits_writer.write,
    fits_writer.DTYPES, keeps=(meta.NO_DATA, meta.MOSAIC, fits_reader.HEADER, fits_reader.OTHERS),
    leading=_ANY, series=_ANY, lack=fits_writer.lack, develops=False)
_NIFTI = Format(
    "NIfTI", (".nii",), nifti.SIGNATURE, nifti.read, nifti.write, nifti.DTYPES,
    ("L", "RGB", "RGBA"), (meta.NIFTI,), leading=_ANY, lack=nifti.lack,
    also_keeps=nifti.also_keeps, develops=False)
_MRC = Format(
    "MRC", (".mrc", ".map", ".mrcs", ".rec", ".st", ".ali", ".ccp4"), mrc.SIGNATURE, mrc.read,
    mrc.write, mrc.DTYPES, ("L",), (meta.MRC,), leading=_ANY, lack=mrc.lack,
    also_keeps=mrc.also_keeps, develops=False)

FORMATS = (
    Format("PNG", (".png", ".apng"), re.escape(png.SIGNATURE), apng.read, apng.write, _WORDS,
           _SHOWN, (*_PHOTO, *_MOVING, meta.RESOLUTION, meta.GAMMA, *png.KEEPS), leading=1,
           longest_side=10**6),
    Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", jpeg.read,
           _writer(jpeg.encode), _BYTES, _OPAQUE, (*_PHOTO, meta.RESOLUTION, *jpeg.KEEPS),
           longest_side=65500),
    _TIFF,
    replace(_TIFF, name="OME-TIFF", suffixes=(".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8"),
            write=partial(tiff_writer.write, True), lack=ome.lack,
            keeps=tuple(set(_TIFF.keeps) - {imagej.IMAGEJ, tags.SHAPED})),
    Format("DNG", (".dng",), b"", _read_tiff_or_raw, raw_writer.write, ("uint16",),
           keeps=(meta.EXIF, meta.XMP, meta.WHITE, meta.MOSAIC, raw_reader.CAMERA),
           lack=raw_writer.lack, develops=False),
    Format(raw_reader.NAME, raw_reader.SUFFIXES, raw_reader.SIGNATURE, _read_tiff_or_raw),
    Format("PGM", (".pgm", ".pnm"), rb"P[1245][\s#]", _PNM, _writer(netpbm.encode), _WORDS, ("L",),
           netpbm.KEEPS, develops=False),
    Format("PPM", (".ppm", ".pnm"), rb"P[36][\s#]", _PNM, _writer(netpbm.encode_colour), _WORDS,
           _OPAQUE, netpbm.KEEPS),
    Format("PAM", (".pam",), rb"P7\s", _PNM),
    Format("PFM", (".pfm",), rb"P[fF]\s", _reader(netpbm.decode_floats),
           _writer(netpbm.encode_floats), (*_FLOATS, *_WORDS), _OPAQUE),
    Format("NumPy", (".npy",), rb"\x93NUMPY", npy.read, npy.write, leading=_ANY,
           develops=False),
    Format("WebP", (".webp",), rb"RIFF....WEBP", webp.read, webp.write, _BYTES, _SHOWN,
           (*_PHOTO, *_MOVING), leading=1, longest_side=16383),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", _reader(bmp.decode),
           _writer(bmp.encode), _BYTES, _OPAQUE, (meta.RESOLUTION,)),
    Format("GIF", (".gif",), rb"GIF8[79]a", gif.read, gif.write, _BYTES, _SHOWN,
           (*_MOVING, pillow.COMMENT), leading=1, longest_side=65535),
    Format("AVIF", (".avif",), rb"....ftyp(avi[fs]|m[is]f1....(....){0,3}avi[fs])", avif.read),
    Format("JPEG 2000", (".jp2", ".j2k", ".jpx", ".jpf"), rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
           jpeg2000.read),
    Format("HEIC", (".heic", ".heif", ".hif"), rb"....ftyp(hei|hev|mif1|msf1)", heic.read,
           heic.write, _WORDS, _SHOWN, (*_PHOTO, *heic.KEEPS), series=_ANY, longest_side=16384,
           lack=heic.lack),
    _FITS,
    replace(_FITS, suffixes=(".fits.gz", ".fit.gz", ".fts.gz"), signature=b"",
            write=partial(gzipped, fits_writer.write)),
    replace(_FITS, suffixes=(".fits.fz", ".fit.fz", ".fz"), signature=b"",
            write=partial(fits_writer.write, is_packed=True)),
    Format("OpenEXR", (".exr",), rb"v/1\x01", exr.read, exr.write, (*_FLOATS, "uint32"),
           keeps=(meta.BANDS, *exr.KEEPS), series=_ANY, develops=False),
    Format("Zarr", (".zarr",), rb"\Z", zarr_reader.read, zarr_writer.write,
           keeps=(meta.AXES, meta.NO_DATA, zarr_reader.ATTRIBUTES), leading=_ANY, series=_ANY,
           also_keeps=zarr_writer.also_keeps, develops=False),
    _NIFTI,
    replace(_NIFTI, suffixes=(".nii.gz",), signature=b"", write=partial(gzipped, nifti.write)),
    _MRC,
    replace(_MRC, suffixes=(".mrc.gz", ".map.gz"), signature=b"",
            write=partial(gzipped, mrc.write)),
    _video("QuickTime", (".mov", ".qt"), rb"....(ftypqt  |moov|mdat|wide)", "mov"),
    _video("MP4", (".mp4", ".m4v", ".3gp"), rb"....ftyp(?!crx |M4A )", "mp4"),
    _video("WebM", (".webm",), rb"\x1aE\xdf\xa3.{0,60}webm", "webm"),
    _video("Matroska", (".mkv",), rb"\x1aE\xdf\xa3", "matroska"),
    _video("AVI", (".avi",), rb"RIFF....AVI ", "avi"),
    _video("MPEG-TS", (".mts", ".m2ts"), rb"(G.{187}){2}G|(....G.{187}){2}....G", "mpegts"),
    _video("MPEG", (".mpg", ".mpeg", ".vob"), rb"\0\0\x01\xba", "mpeg"),
    _video("Windows Media", (".wmv",), rb"0&\xb2u\x8ef\xcf\x11", "asf"),
    _video("Flash video", (".flv",), rb"FLV\x01", "flv"),
    _video("Ogg video", (".ogv",), rb"OggS.{0,200}(theora|fishead)", "ogg"),
    _video("MXF", (".mxf",), rb"\x06\x0e\+4\x02\x05\x01\x01", "mxf"),
    _video("YUV4MPEG", (".y4m",), rb"YUV4MPEG2 ", "yuv4mpegpipe"),
)
# fmt: on
SUFFIXES = frozenset({".pbm", ".mpo", ".lsm", ".stk"}.union(*(f.suffixes for f in FORMATS)))
#: Those that a stereo view may have. A camera often saves a raw file beside each JPEG.
VIEW_SUFFIXES = SUFFIXES.difference(
    *(f.suffixes for f in FORMATS if f.name in ("DNG", raw_reader.NAME, "NIfTI", "MRC"))
)

_EXPORT = (
    "open it in napari, whose reader plugins take it, and denoise it there "
    "(pip install 'sbp-vision[napari]' pyqt6), or export it as OME-TIFF with Fiji or Bio-Formats"
)
_OTHERS = {
    rb"ZISRAWFILE": f"it is a Zeiss CZI file; {_EXPORT}",
    rb"\xda\xce\xbe\x0a": f"it is a Nikon ND2 file; {_EXPORT}",
    rb"\x70\0\0\0....\x2a": f"it is a Leica LIF file; {_EXPORT}",
    rb".{128}DICM": f"it is a DICOM file; {_EXPORT}",
    rb"\x5c\x01\0\0|\0\0\x01\x5c|.{4}ni2\0": (
        "it is the header of an Analyze or NIfTI pair; join the two into a .nii with nib-convert"
    ),
    rb"\xff\x0a|\0\0\0\x0cJXL ": "it is a JPEG XL image; convert it to PNG or TIFF first",
    rb"8BPS": "it is a Photoshop document; export it as TIFF first",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the image with `git lfs pull`",
    rb".PNG|\x89.NG|\x89P.G|\x89PN.": "its PNG signature is damaged",
}


def recognise(head: bytes) -> Format:
    """Return the format that the first bytes of a file announce. A Zarr folder has none."""
    inner = unzipped(head)
    for format in (_FITS, _NIFTI, _MRC) if inner else FORMATS:
        if format.signature and re.match(format.signature, inner or head, re.DOTALL):
            return format
    for signature, remark in _OTHERS.items():
        if re.match(signature, head, re.DOTALL):
            raise ValueError(remark)
    names = ", ".join(f.name for f in FORMATS if f.signature and not f.is_video)
    raise ValueError(f"it is not an image in a known format ({names}), nor a video")
