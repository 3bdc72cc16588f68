"""Pixel formats, the planes of a frame as arrays, and conversions between formats."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .library import pyav

#: FFmpeg's codes for a tag that is not stated, for ranges, and for matrices.
UNSTATED, LIMITED, FULL = 2, 1, 2
RGB_MATRIX, BT709, BT601 = 0, 1, 6
#: Exact conversion between YUV and RGB, at the full resolution of colour.
_SCALING = "flags=accurate_rnd+full_chroma_int+full_chroma_inp+bicubic:interl=-1"
_SUBSAMPLING = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (4, 4): "410"}
_SUBSAMPLING |= {(1, 2): "440"}
_MATRIX_NAMES = {1: "bt709", 4: "fcc", 5: "bt470", 6: "smpte170m", 7: "smpte240m", 9: "bt2020"}

Filter = tuple[str, str]  # its name and its arguments


class Colour(NamedTuple):
    """A frame's tags, in FFmpeg's codes and under PyAV's names."""

    color_range: int = 0
    colorspace: int = UNSTATED
    color_primaries: int = UNSTATED
    color_trc: int = UNSTATED

    def put_on(self, target: Any) -> None:
        for name, value in self._asdict().items():
            setattr(target, name, value)


class Samples(NamedTuple):
    """What the pixels of a frame hold."""

    #: "gray", "rgb", or YUV's subsampling, such as "420".
    kind: str
    bits: int
    has_alpha: bool

    @property
    def is_yuv(self) -> bool:
        return self.kind.isdigit()

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<u2" if self.bits > 8 else "u1")

    @property
    def planar(self) -> str:
        """FFmpeg's name for these samples, with a plane for each component."""
        alpha = "a" * self.has_alpha
        name = {"gray": "gray", "rgb": f"gbr{alpha}p"}.get(self.kind, f"yuv{alpha}{self.kind}p")
        return name + f"{self.bits}le" * (self.bits > 8)

    @property
    def packed(self) -> str:
        """FFmpeg's name for the same as grey or RGB, interleaved, in whole bytes."""
        names = ("gray", "gray16le"), ("ya8", "ya16le"), ("rgb24", "rgb48le"), ("rgba", "rgba64le")
        return names[2 * (self.kind != "gray") + self.has_alpha][self.bits > 8]


def samples_of(format: Any) -> Samples:
    """Describe one of PyAV's formats."""
    parts = format.components
    has_alpha = len(parts) in (2, 4) or format.has_palette
    bits = min(max(8, *(part.bits for part in parts)), 16)
    if format.is_rgb or format.has_palette or format.name.startswith("xyz"):
        return Samples("rgb", bits, has_alpha)
    if len(parts) < 3:
        return Samples("gray", bits, has_alpha)
    steps = 16 // format.chroma_width(16), 16 // format.chroma_height(16)
    return Samples(_SUBSAMPLING[steps], bits, has_alpha)


def in_planes(samples: Samples) -> Samples:
    """Return the same samples, or wider ones if FFmpeg has no planar format for these."""
    if samples.kind == "gray" and samples.has_alpha:
        return samples._replace(kind="rgb")
    return samples if samples.planar in pyav().video.format.names else samples._replace(bits=16)


def plane_views(frame: Any, dtype: np.dtype, channels: int = 1) -> list[np.ndarray]:
    """Return each plane of a frame as ``[H, W * channels]``. Planar RGB comes in that order."""
    views = [
        np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width * channels]
        for plane in frame.planes
    ]
    views = [
        view[:: 1 if p.line_size > 0 else -1] for view, p in zip(views, frame.planes, strict=True)
    ]
    return [views[2], *views[:2], *views[3:]] if frame.format.name.startswith("gbr") else views


def grey_as_yuv(grey: Any, samples: Samples) -> Any:
    """Return a grey frame with neutral colour. FFmpeg's conversion would ignore a limited range."""
    frame = pyav().VideoFrame(grey.width, grey.height, samples.planar)
    luma, *colour = plane_views(frame, samples.dtype)
    luma[:] = plane_views(grey, samples.dtype)[0]
    for plane in colour:
        plane[:] = 2 ** (samples.bits - 1)
    return frame


def scaling(format: str, source: Colour, target: Colour) -> list[Filter]:
    """Return the filters that convert to a format. Between YUV formats the levels stay."""
    options = [_SCALING]
    for side, colour in ("in", source), ("out", target):
        if colour.colorspace != RGB_MATRIX:  # FFmpeg takes an unknown matrix for BT.601's
            options.append(f"{side}_color_matrix={_MATRIX_NAMES.get(colour.colorspace, 'bt601')}")
            options.append(f"{side}_range={'pc' if colour.color_range == FULL else 'tv'}")
    return [("scale", ":".join(options)), ("format", format)]


def turning(matrix: Sequence[int] | None) -> list[Filter]:
    """Return the filters that apply a display matrix, to the nearest quarter turn."""
    if matrix is None:
        return []
    is_turned = abs(matrix[1]) > abs(matrix[0])
    across, down = (matrix[3], matrix[1]) if is_turned else (matrix[0], matrix[4])
    steps = ("transpose", "cclock_flip"), ("hflip", ""), ("vflip", "")
    return [step for step, on in zip(steps, (is_turned, across < 0, down < 0), strict=True) if on]


class Converter:
    """Runs frames through FFmpeg's filters, one out for each one in."""

    def __init__(self, filters: Sequence[Filter]) -> None:
        self._filters, self._kind = filters, ""
        self._graph: Any = None

    def __call__(self, frame: Any) -> Any:
        if not self._filters:
            return frame
        kind = (
            f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/1000"
            f":colorspace={int(frame.colorspace)}:range={int(frame.color_range)}"
        )
        if kind != self._kind:
            self._graph, self._kind = pyav().filter.Graph(), kind
            steps = ("buffer", kind), *self._filters, ("buffersink", "")
            nodes = [self._graph.add(name, arguments or None) for name, arguments in steps]
            self._graph.link_nodes(*nodes).configure()
        self._graph.vpush(frame)
        return self._graph.vpull()
