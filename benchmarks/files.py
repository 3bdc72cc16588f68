"""The command on a stack and on a video ten times as long, and the TIFF code beside tifffile."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

import sbp_vision as sv
from benchmarks._report import Table, best_times

SHORT, LONG, SIDE = 60, 600, 128
SIGMA, BUDGET = 15, 25_000_000
# The name, the extension, the type and the axes; and whether the denoiser runs.
_KINDS = [
    ("tifffile's TIFF", ".tif", "f8", "TYX", True),
    ("Matroska", ".mkv", "u1", "TYX", True),
    ("ImageJ", ".tif", "f4", "TYX", False),
    ("OME-TIFF", ".ome.tif", "f8", "TYX", False),
    ("plain TIFF pages", ".tif", "f8", "IYX", False),
    ("FITS", ".fits", "f8", "ZYX", False),
    ("Zarr", ".zarr", "f8", "TYX", False),
    ("animated PNG", ".png", "u2", "TYX", False),
]

# The peak that a child inherits is its parent's, so the command reads its own.
_COMMAND = r"""
import os, re, sys
from sbp_vision.cli._app import run
def seconds():
    return sum(os.times()[:4])
assert run(["denoise", sys.argv[1], *sys.argv[3:]]) == 0
began = seconds()
assert run(["denoise", *sys.argv[2:]]) == 0
print(seconds() - began, re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1])
"""


def measure() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as name:
        yield _growth(Path(name))
        yield _copying(Path(name))


def _stack(count: int, dtype: str, axes: str = "TYX") -> "sv.io.Stack":
    """Return a noisy view that pans to and fro over the cameraman."""
    scene, rng = data.camera(), np.random.default_rng(0)
    views = (scene[100 : 100 + SIDE, abs(n % 60 - 30) :][:, :SIDE] for n in range(count))
    planes = (rng.normal(view, SIGMA).clip(0, 255).astype(dtype) for view in views)
    like = np.broadcast_to(np.zeros((), dtype), (count, SIDE, SIDE))
    metadata = sv.io.Metadata(spacing={"T": (0.04, "s")} if dtype != "f8" else {})
    return sv.io.Stack(like, axes, metadata).with_planes(planes)


def _command(first: Path, source: Path, denoises: bool) -> tuple[float, float]:
    """Return the processor seconds for `source` once `first` is done, and the peak megabytes."""
    options = ["--max-memory", str(BUDGET), "--workers", "1", "--quiet"]
    options += [] if denoises else ["--sigma", "0"]
    command = [sys.executable, "-c", _COMMAND, str(first), str(source), *options]
    seconds, peak = subprocess.check_output(command).split()
    return float(seconds), int(peak) * 1024 / 1e6


def _growth(folder: Path) -> Table:
    rows = []
    for name, suffix, dtype, axes, denoises in _KINDS:
        with tempfile.TemporaryDirectory(dir=folder) as place, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the names of the axes")  # FITS's are guessed
            first, *files = (Path(place, f"{count}{suffix}") for count in (10, SHORT, LONG))
            for path in first, *files:
                sv.io.write_stack(path, _stack(int(path.name.partition(".")[0]), dtype, axes))
            if denoises:
                _command(first, first, denoises)  # so that no run compiles
            (short, small), (long, large) = (_command(first, path, denoises) for path in files)
        size = LONG * SIDE**2 * np.dtype(dtype).itemsize / 1e6
        work = "denoised" if denoises else "`--sigma 0`"
        rows.append([name, work, f"{size:.0f}", short, long, long / short, small, large])
    times, peaks = ["short, s", "long, s", "ratio"], ["short, peak MB", "long, peak MB"]
    return Table(
        "A stack ten times as long",
        f"`sbp-vision denoise --max-memory {BUDGET // 10**6}MB --workers 1` on {SHORT} and on "
        f"{LONG} frames of {SIDE} × {SIDE}, with noise of σ = {SIGMA} that it estimates. With "
        "`--sigma 0` the planes take the same way and stay as they are, which shows the cost of "
        "the format alone. Times are processor time, with FFmpeg's and without start-up. The peak "
        "is the command's resident memory, Python and the libraries included.",
        ["file", "work", "long, MB of pixels", *times, *peaks],
        rows,
    )


def _copying(folder: Path) -> Table:
    values, rows = np.asarray(_stack(LONG, "u2").pixels), []
    dialects: dict[str, dict] = {
        "ImageJ": {"imagej": True},
        "OME": {"ome": True},
        "plain": {"metadata": None},
    }
    source, target = folder / "source.tif", folder / "copy.tif"
    for name, options in dialects.items():
        tifffile.imwrite(source, values, **options)
        ours, whole = best_times(
            lambda: sv.io.write_stack(target, sv.io.read_stack(source)),
            lambda options=options: tifffile.imwrite(target, tifffile.imread(source), **options),  # type: ignore[misc]
            rounds=2,
        )
        rows.append([name, 1000 * ours / LONG, 1000 * whole / LONG])
    return Table(
        "Reading and writing a stack",
        f"Milliseconds to copy each of {LONG} 16-bit planes of {SIDE} × {SIDE}. This package goes "
        "plane by plane and carries each page's tags; tifffile alone loads the whole stack.",
        ["TIFF dialect", "`read_stack` and `write_stack`", "tifffile, whole"],
        rows,
    )
