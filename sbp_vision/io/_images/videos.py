"""A video in the planes that its file holds, from the decoder to the encoder in one pass."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._runtime.text import printable
from .._files import PathLike, complete, naming, writing
from .formats import FORMATS, recognise
from .limits import decoding
from .planes import Stack
from .source import InputFile
from .video.clip import Clip, probe
from .video.coding import Wishes, choose_coding
from .video.decoder import TimedFrame, decoded
from .video.encoder import encode
from .video.pixels import Converter, in_planes, plane_views, scaling, turning
from .video.reader import as_stack, turned
from .video.writer import KEEPS, converter

Planes = tuple[np.ndarray, ...]
Change = Callable[[Iterator[Planes]], Iterable[Planes]]


class Video:
    """A video from `read_video`. Iterating decodes it, and gives a tuple of planes for each frame.

    The planes are ``[H, W]`` arrays of the file's own codes: Y, U and V at their own sizes, or Y
    alone, or R, G and B; and then any alpha. `sbp_vision.denoise` takes a `Video` and returns one.

    Attributes
    ----------
    pixel_format : str
        FFmpeg's name for such planes, as in ``"yuv420p"``, ``"gray10le"`` or ``"gbrp"``.
    white : int
        The largest code: 255 for 8 bits, and 1023 for 10.
    size : (int, int)
        The width and the height as stored, before any rotation that the file asks of a player.
    is_interlaced : bool
        Whether the even and the odd rows of a frame show different moments.
    count : int
        The number of frames, as far as the header tells; 0 if it does not.
    sigma : float or None
        For a result of `denoise` that has been read: the luma's median noise, in codes.
    """

    def __init__(self, clip: Clip, source: InputFile, changes: tuple[Change, ...] = ()) -> None:
        self._clip, self._source, self._changes = clip, source, changes
        self._samples = in_planes(clip.samples)
        self.pixel_format, self.white = self._samples.planar, 2**self._samples.bits - 1
        self.size, self.is_interlaced = clip.size, clip.is_interlaced
        self.count = len(range(clip.count)[slice(*clip.part)])
        self.sigma: float | None = None

    def __repr__(self) -> str:
        return f"<video of {self.size[0]} × {self.size[1]} {self.pixel_format}, read on demand>"

    def __iter__(self) -> Iterator[Planes]:
        return (planes for _, planes in self._frames())

    def with_frames(self, change: Change) -> "Video":
        """Return the same video with other pixels, which are computed as they are read.

        Parameters
        ----------
        change : callable
            Takes an iterator of frames, and returns an iterable with a frame for each of them, in
            planes of the same shapes and type. It may read ahead.

        Returns
        -------
        Video
        """
        return Video(self._clip, self._source, (*self._changes, change))

    def as_stack(self) -> Stack:
        """Return the file's frames in grey or RGB, as `read_stack` gives them.

        Returns
        -------
        Stack

        Raises
        ------
        ValueError
            If the pixels have been changed. Write such a video, and read that file.
        """
        if self._changes:
            raise ValueError("only a file's own frames become a stack; call write_video first")
        with naming("read", self._source.path):
            return as_stack(self._clip, self._source)

    def _decoded(self) -> Iterator[TimedFrame]:
        colour = self._clip.colour
        to_planes = Converter(scaling(self.pixel_format, colour, colour))
        with (
            naming("read", self._source.path),
            decoding("video"),
            closing(decoded(self._clip)) as all,
        ):
            for each in all:
                is_planar = each.frame.format.name.replace("yuvj", "yuv") == self.pixel_format
                yield each if is_planar else each._replace(frame=to_planes(each.frame))

    def _frames(self) -> Iterator[tuple[TimedFrame, Planes]]:
        """Yield each frame as it was decoded, with the planes that it is to have."""
        waiting: deque[TimedFrame] = deque()

        def own() -> Iterator[Planes]:
            for each in self._decoded():
                waiting.append(each)
                yield tuple(view.copy() for view in plane_views(each.frame, self._samples.dtype))

        frames = source = own()
        for change in self._changes:
            frames = iter(change(frames))
        for planes in frames:
            if not waiting:
                raise complete(ValueError("the change gave more frames than it has read"))
            yield waiting.popleft(), planes
        if waiting or any(source):
            raise complete(ValueError("the change gave fewer frames than the video has"))


def read_video(
    path: PathLike, *, frames: slice | None = None, max_memory: float | str | None = None
) -> Video:
    """Open a video in its own planes, subsampling, depth and range, with no trip through RGB.

    Parameters
    ----------
    path : str or path
        The file. Its first video stream is read.
    frames : slice, optional
        The part to read, counted from 0, such as ``slice(100, 150)``. The frames before it are
        decoded and dropped. By default, all.
    max_memory : int or str, optional
        Refuse a video of which one frame takes more.

    Returns
    -------
    Video

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it holds no video, or is shorter than it states.
    ImportError
        Without the ``video`` extra.

    Warns
    -----
    UserWarning
        If the file seems to be cut short, or has frames that cannot be decoded.

    See Also
    --------
    read_stack : The same frames in RGB, in any order.
    write_video
    """
    part = _checked_part(frames)
    with naming("read", path):
        source = InputFile(path, max_memory)
        format = recognise(source.head)
        if not format.container:
            raise ValueError(f"it is a {format.name} file and no video; read_stack reads it")
        return Video(probe(format.container, source, part), source)


def write_video(
    path: PathLike,
    video: Video,
    *,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
) -> int:
    """Write a video whole or not at all, with the levels, tags, times and tracks of its source.

    Parameters
    ----------
    path : str or path
        The extension picks the container: ``.mp4``, ``.mov``, ``.mkv``, ``.webm`` or ``.avi``.
    video : Video
        From `read_video`, or a result of `sbp_vision.denoise`.
    codec : {"h264", "hevc", "vp9", "prores", "ffv1"}, optional
        By default H.264. HEVC and ProRes stay what they are, a lossless source becomes FFV1 in
        ``.mkv`` and ``.avi``, and ``.webm`` holds VP9.
    crf : float, optional
        The constant rate factor of a lossy codec; lower is better and larger. By default 14, or 15
        for VP9.
    preset : str, optional
        x264's name for the time to spend on compression, from ``"ultrafast"`` to ``"veryslow"``.
        By default ``"medium"``.

    Returns
    -------
    int
        The number of frames that were written.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk.
    ValueError
        If the container cannot hold the codec or the frames' alpha, or an option is out of range.

    Warns
    -----
    UserWarning
        For each track or tag that the output cannot hold. The others are kept.

    See Also
    --------
    read_video
    write_stack : Frames that come from elsewhere.
    """
    if not isinstance(video, Video):
        raise TypeError("give a Video from read_video; write_stack writes arrays as a video")
    clip, samples, count = video._clip, video._samples, 0
    with naming("write", path):
        container = _container(path)
        turns = turning(clip.matrix) if container == "avi" else []  # which has no place for that
        shown = turned(clip) if turns else clip
        given = samples._replace(has_alpha=samples.has_alpha and _shows_through(video))
        coding = choose_coding(
            container, Wishes(codec, crf, preset), given, clip.colour, shown.size, shown
        )
    # Frames are written into those that were decoded, which know their fields already.
    convert = converter(samples, clip.colour, coding, replace(clip, is_interlaced=False))
    if samples.kind == "gray" and coding.samples.is_yuv:
        convert = converter(samples, clip.colour, coding, clip)
    turn = Converter(turns)

    def frames() -> Iterator[TimedFrame]:
        nonlocal count
        for each, planes in video._frames():
            if samples.has_alpha > coding.samples.has_alpha and planes[-1].min() < video.white:
                raise ValueError(f"this output cannot hold the alpha of frame {count}; use .mkv")
            yield each._replace(frame=turn(convert(_refilled(each.frame, planes, samples.dtype))))
            count += 1

    with writing(path) as file, closing(frames()) as coded:  # type: ignore[type-var]
        encode(file.name, container, coding, coded, clip.rate, shown)
    if lost := [name for name in clip.contents if name not in KEEPS]:
        warnings.warn(
            f"{printable(path)} lacks what is not carried over: {', '.join(lost)}", stacklevel=2
        )
    return count


def _container(path: PathLike) -> str:
    written = [format for format in FORMATS if format.container and format.write]
    for format in written:
        if format.container and Path(path).suffix.lower() in format.suffixes:
            return format.container
    *others, last = (format.suffixes[0] for format in written)
    raise ValueError(f"the extension picks the container; use {', '.join(others)} or {last}")


def _shows_through(video: Video) -> bool:
    """Say whether the first frame is transparent anywhere. OpenCV writes an alpha that is not."""
    first = next(iter(Video(replace(video._clip, part=(0, 1)), video._source)))
    return bool(first[-1].min() < video.white)


def _refilled(frame: Any, planes: Planes, dtype: np.dtype) -> Any:
    frame.make_writable()
    views = plane_views(frame, dtype)
    wanted, found = ([(each.shape, each.dtype.name) for each in part] for part in (views, planes))
    if wanted != found:
        raise ValueError(f"a frame's planes are {found}, but the video's are {wanted}")
    for view, plane in zip(views, planes, strict=True):
        view[:] = plane
    return frame


def _checked_part(frames: slice | None) -> tuple[int, int | None]:
    if frames is None:
        return 0, None
    if not isinstance(frames, slice):
        raise TypeError(f"frames must be a slice, such as slice(100, 150), not {frames!r}")
    start, stop = frames.start or 0, frames.stop
    if frames.step not in (None, 1) or start < 0 or (stop is not None and stop <= start):
        raise ValueError(f"frames must run from 0 or later to a later end, with no step: {frames}")
    return int(start), None if stop is None else int(stop)
