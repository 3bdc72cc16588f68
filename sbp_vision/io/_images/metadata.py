"""What a file says about its pixels, and the warning when an output cannot say it too."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

# What a format may keep, in the words of the warning that it does not.
EXIF, PROFILE, XMP = "EXIF", "a colour profile", "XMP"
RESOLUTION, WHITE, GAMMA = "the resolution", "the value of white", "gamma and primaries"
BANDS, NO_DATA, AXES = "the meaning of the bands", "the no-data value", "the names of the axes"
PIXEL_SIZE, PLANE_SPACING, TIMING = "the pixel size", "the plane spacing", "the timing"
GEOREFERENCE, VALIDITY, LOOKUP = "the georeference", "the validity mask", "the lookup table"
LOOPS, PYRAMID = "the number of loops", "the reduced copies (overviews)"
MOSAIC, NIFTI, MRC = "the colour filter's pattern", "the NIfTI header", "the MRC header"
#: A hint: the values' type was asked for, so a file's own scaling to integers no longer applies.
RETYPED = "_retyped"
#: A hint: the value of each band, or None for any, that together mark a pixel without data.
BLANK_PIXEL = "_blank"
#: Hints: the user has to name the axes; the reader guessed them; the processing so far, as lines.
UNNAMED, GUESSED, HISTORY = "_unnamed", "_guessed", "_history"
#: A hint: the quality at which to write JPEG.
JPEG_QUALITY = "_jpeg_quality"
#: The one role, of those in `Metadata.roles`, that is denoised.
IMAGE = "image"

BAYER_PATTERNS = "RGGB", "BGGR", "GRBG", "GBRG"

_PLACEHOLDER_DPI = 72, 96  # what programs write when they know no resolution
_TIME_ROUNDING = 0.0015  # seconds; times are often rounded to milliseconds
_SECONDS = {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_SECONDS |= {"msec": 1e-3, "sec": 1, "second": 1, "seconds": 1, "minute": 60, "hour": 3600}


@dataclass(frozen=True)
class Metadata:
    """What a reader found beside the pixels, for a writer to put back.

    Attributes
    ----------
    exif : bytes or None
        The EXIF block, from its TIFF header on. Its orientation is upright, as the pixels are.
    icc_profile : bytes or None
        The colour profile. It is carried along and never applied.
    dpi : (float, float) or None
        Pixels per inch, across and down.
    white : int or None
        The value of white, where the file states one below its type's largest: 4095 for 12 bits.
    png_colour : tuple of (bytes, bytes)
        The name and content of each PNG chunk that gives the gamma or the primaries.
    xmp : bytes or None
        The XMP packet.
    bands : str or None
        A letter for each sample of a pixel: ``RGB`` colour, ``L`` grey or any other measured band,
        ``A`` alpha, ``a`` alpha that the colour is multiplied by, ``N`` numbers that no sensor
        measured, such as a render's depth. None stands for ``L``, ``LA``, ``RGB`` or ``RGBA``.
    no_data : float or None
        The value, perhaps NaN, of pixels that hold no measurement.
    spacing : mapping of str to (float, str)
        The step along an axis, and its unit: ``{"X": (0.25, "µm"), "T": (0.5, "s")}``.
    times : tuple of float, or None
        For an animation or a video, each frame's start in seconds, and then the end of the last.
    native : mapping of str to object
        All else, such as a FITS header, under the name by which a warning speaks of it. The values
        are for the writers, and their types may change.
    roles : mapping of str to str
        For FITS, Zarr and OpenEXR, each array or layer by name: ``"image"``, or words for what it
        is instead, such as ``"cell bounds"``. Only images are denoised. A file's first series also
        lists the arrays that are not series, which a writer of the same format copies.
    mosaic : str or None
        For a Bayer mosaic, the colours of its first 2 × 2 pixels, row by row, such as ``"RGGB"``.
    """

    exif: bytes | None = field(default=None, repr=False)
    icc_profile: bytes | None = field(default=None, repr=False)
    dpi: tuple[float, float] | None = None
    white: int | None = None
    png_colour: tuple[tuple[bytes, bytes], ...] = field(default=(), repr=False)
    xmp: bytes | None = field(default=None, repr=False)
    bands: str | None = None
    no_data: float | None = None
    spacing: Mapping[str, tuple[float, str]] = field(default_factory=dict, hash=False)
    times: tuple[float, ...] | None = field(default=None, repr=False)
    native: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    roles: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    mosaic: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, also one from a release that had fewer fields."""
        vars(self).update(vars(Metadata()) | state)

    def missing(self, pixels: np.ndarray) -> np.ndarray | None:
        """Find the pixels of a plane that hold no data.

        Parameters
        ----------
        pixels : ndarray
            One plane of the series that these metadata describe.

        Returns
        -------
        ndarray of bool, or None
            True where there are no data, in the plane's shape. None if the file marks no gaps.
        """
        marks = []
        if self.no_data is not None:
            marks.append(np.isnan(pixels) if math.isnan(self.no_data) else pixels == self.no_data)
        if (valid := self.native.get(VALIDITY)) is not None:
            hidden = ~valid.reshape(valid.shape + (1,) * (pixels.ndim - 2))
            marks.append(np.broadcast_to(hidden, pixels.shape))
        blank = self.native.get(BLANK_PIXEL, ())
        if blank and pixels.shape[2:] == (len(blank),):
            agree = [pixels[..., [n]] == each for n, each in enumerate(blank) if each is not None]
            marks.append(np.broadcast_to(np.logical_and.reduce(agree), pixels.shape))
        return np.logical_or.reduce(marks) if marks else None

    def geometry(self) -> "Metadata":
        """Keep only the scale and the place in space, for another quantity on the same grid.

        Returns
        -------
        Metadata
        """
        kinds = GEOREFERENCE, NIFTI, MRC
        place = {name: value for name, value in self.native.items() if name in kinds}
        place |= {RETYPED: True, GUESSED: True} if {NIFTI, MRC} & set(place) else {}
        return Metadata(dpi=self.dpi, spacing=self.spacing, times=self.times, native=place)


ImageAndMetadata = tuple[np.ndarray, Metadata]


def contents(metadata: Metadata) -> list[str]:
    """Name all that the metadata say. A native name that starts with _ is only a hint."""
    stated = {
        EXIF: metadata.exif,
        PROFILE: metadata.icc_profile,
        XMP: metadata.xmp,
        RESOLUTION: metadata.dpi and not is_placeholder(metadata.dpi),
        WHITE: metadata.white,
        GAMMA: metadata.png_colour,
        BANDS: metadata.bands not in (None, "L", "LA", "RGB", "RGBA"),
        MOSAIC: metadata.mosaic,
        NO_DATA: metadata.no_data is not None and not math.isnan(metadata.no_data),
        PIXEL_SIZE: {"X", "Y"} & set(metadata.spacing),
        PLANE_SPACING: "Z" in metadata.spacing,
        TIMING: metadata.times or "T" in metadata.spacing,
    }
    own = [name for name in metadata.native if not name.startswith("_")]
    return [name for name, value in stated.items() if value] + own


def holds_image(metadata: Metadata) -> bool:
    """Say whether a series is to be denoised. Formats without named arrays hold only images."""
    return not metadata.roles or IMAGE in metadata.roles.values()


def with_native(metadata: Metadata, more: Mapping[str, Any]) -> Metadata:
    return replace(metadata, native={**metadata.native, **more})


def left_out(what: str, why: str) -> None:
    warnings.warn(f"{what} is left out: {why}", stacklevel=2)


def plausible_dpi(across: float, down: float) -> tuple[float, float] | None:
    """Return a resolution, or None for the zeros and infinities that stand for none."""
    known = 0 < across < math.inf and 0 < down < math.inf
    return (float(across), float(down)) if known else None


def is_placeholder(dpi: tuple[float, float]) -> bool:
    return round(dpi[0]) == round(dpi[1]) and round(dpi[0]) in _PLACEHOLDER_DPI


def dpi_within(metadata: Metadata, least: float, most: float) -> tuple[float, float] | None:
    """Return the resolution if a format with this range can store it, and else warn."""
    if metadata.dpi and not least <= min(metadata.dpi) <= max(metadata.dpi) <= most:
        left_out(f"the resolution of {metadata.dpi[0]:g} dpi", "it is beyond this format's range")
        return None
    return metadata.dpi


def frame_times(metadata: Metadata, count: int) -> np.ndarray:
    """Return the `count` + 1 moments between frames, in seconds; 10 a second if none are stated."""
    if metadata.times and len(metadata.times) == count + 1:
        return np.array(metadata.times)
    step, unit = metadata.spacing.get("T", (0, ""))
    if step <= 0 or unit not in _SECONDS:
        warnings.warn("the frames have no timing, so ten are shown a second", stacklevel=2)
        step, unit = 0.1, "s"
    return np.arange(count + 1) * (step * _SECONDS[unit])


def even_spacing(metadata: Metadata) -> dict[str, tuple[float, str]]:
    """Return the step along each axis, for a format that has one interval for all frames."""
    spacing = dict(metadata.spacing)
    if metadata.times and "T" not in spacing:
        steps = np.diff(metadata.times)
        spacing["T"] = round(float(steps.mean()), 9), "s"
        if np.ptp(steps) > _TIME_ROUNDING:
            left_out("the duration of each frame", "this format holds only their mean")
    return spacing
