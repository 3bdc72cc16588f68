"""A run of ``denoise`` that removes nothing: how to tell, and what to say and do then."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

import sbp_vision as sv

_LOSSY = "JPEG", "HEIC", "WebP"
#: In an image of integers, changes below both are nothing: the RMS, and the greatest, in levels.
_LEAST_RMS, _LEAST_PEAK = 0.3, 1.5
#: Of the image's standard deviation. A greater RMS change is something, however few the levels.
_LEAST_SHARE = 0.05
_FLOAT_SHARE = 1e-5  # the same for floats, which have no levels
_SAMPLE = 2**22  # values from which the RMS is taken


def removes_nothing(noisy: "sv.io.Stack", result: Any) -> bool:
    """Compare a single image with its result, which this computes if it has not been."""
    before, after = np.asarray(noisy.pixels[()]), np.asarray(result[()])
    rows = np.s_[:: before.size // _SAMPLE + 1]
    with np.errstate(all="ignore"):  # values that are not finite are always filled
        sampled = before[rows].astype(float)
        change, spread = np.sqrt(np.mean(np.square(after[rows] - sampled))), sampled.std()
    if before.dtype.kind == "f":
        least_rms, least_peak = _FLOAT_SHARE * spread, 100 * _FLOAT_SHARE * spread
    else:
        least_rms, least_peak = min(_LEAST_RMS, _LEAST_SHARE * spread), _LEAST_PEAK
    pairs = zip(before, after, strict=True)
    return bool(change <= least_rms) and all(
        np.abs(new - old.astype(float)).max() <= least_peak for old, new in pairs
    )


def finds_no_noise(noisy: "sv.io.Stack", result: Any) -> bool:
    """Judge a stack, whose planes are gone once they are written, by its noise."""
    sigma = getattr(result, "largest_sigma", None)
    return sigma is not None and sigma <= _LEAST_RMS / 3 * (noisy.pixels.dtype.kind != "f")


def can_copy(source: Path, output: Path) -> bool:
    """Say whether the output is in the input's lossy format, so that a copy is the better one."""
    found, wanted = sv.io.identify(source), sv.io.identify(output.with_name(f".new{output.suffix}"))
    return bool(found and wanted and found.name == wanted.name and found.name in _LOSSY) and (
        source.is_file()
    )


def copy(source: Path, output: Path) -> None:
    with open(source, "rb") as original, sv.io.writing(output) as file:
        shutil.copyfileobj(original, file)


def explanation(is_estimated: bool, is_copied: bool) -> str:
    advice = "raise --sigma or --strength to remove more"
    if is_estimated:
        advice = "if you see noise, give its level, as in --sigma 2%, or its kind with --noise"
    return f"nothing was removed{', so the file was copied as it is' * is_copied}; {advice}"
