"""The views of a pair: each in a file of its own, or both in an MPO, a JPS or side by side."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.text import printable
from ._files import PathLike, reading
from ._images.images import read_image
from ._images.photos.pillow import open_image
from ._images.raw.reader import CAMERA
from ._images.stacks import read_stack

Pair = tuple[np.ndarray, np.ndarray]

_JPEG = b"\xff\xd8\xff"
_JPS_MARK = b"_JPSJPS_"
_INTERLEAVED, _SIDE_BY_SIDE, _OVER_UNDER = 1, 2, 3  # a JPS descriptor's layouts
_HALF_HEIGHT, _HALF_WIDTH, _LEFT_FIRST = 1, 2, 4  # and its flags
_MP_ENTRIES = 0xB002  # the tag that lists an MPO's images
_THUMBNAIL = 32  # pixels on a side, of the copies in which two halves are compared
_ALIKE = 0.55  # the correlation from which an image's halves are two views of one scene


def read_view(path: PathLike) -> np.ndarray:
    """Read one camera's image for stereo, with the pixels that hold no data masked.

    Parameters
    ----------
    path : str or path
        Any file that `read_image` reads.

    Returns
    -------
    ndarray
        As `read_image` gives it. It is a masked array if some pixels have the file's no-data
        value, lie outside its validity mask, or are fully transparent. `match_stereo` and
        `rectify` leave those out.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, is not one image, or is a raw file.
    """
    pixels, metadata = read_image(path, return_metadata=True)
    if CAMERA in metadata.native:
        raise ValueError(
            f"cannot read {printable(path)}: it is a camera's raw file; "
            "develop it first, as `sbp-vision denoise` does for a .tif output"
        )
    samples, absent = np.atleast_3d(pixels), np.zeros(pixels.shape[:2], bool)
    if (missing := metadata.missing(pixels)) is not None:
        # With unsigned types the value is usually 0, which one channel of a real colour may be.
        combine = np.all if pixels.dtype.kind == "u" else np.any
        absent |= combine(np.atleast_3d(missing)[..., : 3 if samples.shape[2] > 2 else 1], axis=2)
    if metadata.bands == "RGBL":  # padding or infrared, which would pass for alpha
        pixels = np.ascontiguousarray(pixels[..., :3])
    elif samples.shape[2] in (2, 4) and (metadata.bands or "A")[-1] in "Aa":
        absent |= (samples[..., -1] == 0) & samples[..., -1].any()
    if not absent.any():
        return pixels
    mask = np.broadcast_to(absent if pixels.ndim == 2 else absent[..., None], pixels.shape)
    return np.ma.MaskedArray(pixels, mask.copy())


def read_pair(path: PathLike, *, side_by_side: bool = False) -> Pair:
    """Read the left and right views from one file.

    Parameters
    ----------
    path : str or path
        An MPO or a JPS file, whatever its name. A JPS has the right view first, unless its
        descriptor says otherwise.
    side_by_side : bool
        Take any other image as the left view beside the right.

    Returns
    -------
    left, right : ndarray
        As `read_view` gives them. They are seldom rectified: see `sbp_vision.stereo.rectify`.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, or holds only one view.
    """
    with reading(path) as data:
        is_mpo, descriptor = _marks(data)
    if is_mpo:  # its views are stored from left to right
        stack = read_stack(path)[0]
        if stack.axes[0] == "Y":
            raise ValueError(f"cannot read {printable(path)}: the MPO's second view is missing")
        return stack.pixels[0], stack.pixels[1]
    image = read_view(path)
    if descriptor:
        return _jps_views(path, image, *descriptor)
    if Path(path).suffix.lower() in (".jps", ".pns"):
        return halves(image)[::-1]
    if side_by_side:
        return halves(image)
    # Many programs write a JPS without its descriptor, so that only the image shows it.
    if data.startswith(_JPEG) and _correlation(*halves(image)) > _ALIKE:
        warnings.warn(
            f"{printable(path)} shows two views, and is read as a JPS, with the right view first; "
            "if the left view is first, give --side-by-side",
            stacklevel=2,
        )
        return halves(image)[::-1]
    raise ValueError(
        f"{printable(path)} is neither an MPO nor a JPS file; give two views, or --side-by-side if "
        "it shows the left view beside the right"
    )


def holds_pair(path: PathLike) -> bool:
    """Return whether a file's name or its header says that it holds both views of a pair.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    bool
        True for an MPO or a JPS; false for any other file, and for one that cannot be read.
    """
    with suppress(OSError, ValueError), open(path, "rb") as file:
        head = file.read(len(_JPEG))
        is_mpo, descriptor = _marks(head + file.read()) if head == _JPEG else (False, None)
        return is_mpo or bool(descriptor) or Path(path).suffix.lower() in (".jps", ".pns")
    return False


def halves(image: np.ndarray) -> Pair:
    """Return the left and right halves of an image, without an odd column between them."""
    half = image.shape[1] // 2
    return image[:, :half].copy(), image[:, image.shape[1] - half :].copy()


def _marks(data: bytes) -> tuple[bool, tuple[int, int] | None]:
    """Return whether a file is a stereo MPO, and the layout and flags of a JPS's descriptor."""
    try:
        image: Any = open_image("Jpeg", data)
    except ValueError:  # no JPEG, or a damaged one: reading it will say which
        return False, None
    descriptor = None
    for name, content in image.applist:
        if name == "APP3" and content.startswith(_JPS_MARK) and content[13:14] == b"\1":
            descriptor = content[12], content[11]
    entries = getattr(image, "mpinfo", {}).get(_MP_ENTRIES, [])
    if any("Disparity" in entry["Attribute"]["MPType"] for entry in entries[1:]):
        return True, descriptor
    # Some writers state no type. Previews and gain maps are stored alike, but are less.
    first = image.size, image.mode
    with suppress(Exception):  # there is no second image, or an editor cut it off
        image.seek(1)
        return (image.size, image.mode) == first, descriptor
    return False, descriptor


def _jps_views(path: PathLike, image: np.ndarray, layout: int, flags: int) -> Pair:
    half = len(image) // 2
    layouts = {
        _INTERLEAVED: (image[0::2][:half], image[1::2]),
        _SIDE_BY_SIDE: halves(image),
        _OVER_UNDER: (image[:half], image[len(image) - half :]),
    }
    if layout not in layouts:
        raise ValueError(f"{printable(path)} is an anaglyph, whose views cannot be told apart")
    first, second = (_stretched(view, flags) for view in layouts[layout])
    return (first, second) if flags & _LEFT_FIRST else (second, first)


def _stretched(view: np.ndarray, flags: int) -> np.ndarray:
    import cv2

    across, down = (2 if flags & flag else 1 for flag in (_HALF_WIDTH, _HALF_HEIGHT))
    return cv2.resize(view, None, fx=across, fy=down, interpolation=cv2.INTER_CUBIC)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return how well the detail in the middle of one image is found near that of the other."""
    import cv2

    if min(first.shape[:2]) < _THUMBNAIL:
        return 0.0
    size = _THUMBNAIL, _THUMBNAIL
    small = (cv2.resize(np.float32(v), size, interpolation=cv2.INTER_AREA) for v in (first, second))
    one, other = (view - cv2.GaussianBlur(view, (0, 0), 2) for view in small)
    if one.std() < 1:
        return 0.0
    scores = cv2.matchTemplate(other, one[2:-2, 5:-5], cv2.TM_CCOEFF_NORMED)
    # Stripes and a horizon are alike at every shift, and two views at only one.
    return float(scores.max() - max(0, scores.max(0).min()))
