"""H.264 clips from file to file, beside FFmpeg's own denoising filters."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

import sbp_vision as sv
from benchmarks._report import Table, data_folder

_EXACT = "-sws_flags", "accurate_rnd+full_chroma_int"
_PEERS = {
    "hqdn3d": ("hqdn3d", "hqdn3d=8:6:12:9", "hqdn3d=14:12:18:16"),
    "nlmeans": ("nlmeans=3", "nlmeans=6", "nlmeans=10"),
}
_FRAMES, _GAMMA = 16, 2.2


def measure() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as name:
        yield quality(Path(name))
        yield speed(Path(name))


def _ffmpeg(*arguments: object, feed: bytes | None = None) -> bytes:
    command = [import_module("imageio_ffmpeg").get_ffmpeg_exe(), "-y", *map(str, arguments)]
    return subprocess.run(command, input=feed, capture_output=True, check=True).stdout


def _encode(frames: np.ndarray, path: Path, crf: int) -> None:
    raw = "-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{frames.shape[2]}x{frames.shape[1]}"
    pixels = np.rint(frames).clip(0, 255).astype(np.uint8).tobytes()
    coding = "-crf", crf, "-pix_fmt", "yuv420p", "-threads", 1
    _ffmpeg(*raw, "-i", "-", *_EXACT, *coding, path, feed=pixels)


def _psnr(path: Path, truth: np.ndarray, video_filter: str = "null") -> float:
    raw = _ffmpeg(
        "-i", path, "-vf", video_filter, *_EXACT, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"
    )
    return sv.metrics.psnr(np.frombuffer(raw, np.uint8)[None] * 1.0, truth.ravel()[None], 255)


def _at_night(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames at a quarter of their light: clean, and with a sensor's noise."""
    light = (frames / 255) ** _GAMMA / 4
    grain = gaussian_filter(np.random.default_rng(1).normal(size=light.shape), 0.7, axes=(1, 2))
    noisy = light + grain / grain.std() * np.sqrt(0.002 * light + 2e-5)
    return 255 * light ** (1 / _GAMMA), 255 * noisy.clip(0, 1) ** (1 / _GAMMA)


def quality(folder: Path) -> Table:
    paths = sorted((data_folder() / "denoise/video/tennis").iterdir())[-_FRAMES:]
    daylight = np.array([sv.io.read_image(path)[:240, -352:] for path in paths], float)
    dim, noisy = _at_night(daylight)
    clips = [(f"noisy, CRF {crf}", noisy, dim, crf) for crf in (17, 23, 28)]
    source, output, rows = folder / "in.mp4", folder / "out.mp4", []
    for name, frames, truth, crf in (*clips, ("clean, CRF 18", daylight, daylight, 18)):
        _encode(frames, source, crf)
        scores = [_psnr(source, truth)]
        scores += [max(_psnr(source, truth, x) for x in each) for each in _PEERS.values()]
        for each in "draft", "fast":
            sv.io.write_video(output, sv.denoise(sv.io.read_video(source), quality=each))
            scores.append(_psnr(output, truth))
        rows.append((name, *scores))
    return Table(
        "Quality after H.264",
        f"{_FRAMES} frames of DAVIS's tennis, 352 × 240, in dB of RGB. The noisy clips have a "
        "quarter of the light, with photon and read noise that is correlated between pixels. We "
        "estimate the noise, and our result is encoded again, at CRF 14. Each filter gets the "
        "best of three settings, chosen against the ground truth, and is not encoded again. An "
        "overlapping part of this clip, with other noise, was among those that our constants were "
        "chosen on.",
        ("clip", "as it is", "`hqdn3d`", "`nlmeans`", "`draft`", "sbp-vision"),
        rows,
    )


def speed(folder: Path) -> Table:
    scene, rng = cv2.resize(data.coffee(), (1280 + 2 * _FRAMES, 720)), np.random.default_rng(0)
    source, output = folder / "in.mp4", folder / "out.mp4"
    _encode(
        np.array([rng.normal(scene[:, 2 * t :][:, :1280], 10) for t in range(_FRAMES)]), source, 12
    )
    command = [
        str(Path(sys.executable).with_name("sbp-vision")),
        "denoise",
        str(source),
        "-o",
        str(output),
        "--quiet",
    ]
    subprocess.run([*command, "--frames", ":3"], check=True)  # so that no timed run compiles
    jobs = {
        "`nlmeans=6`": lambda: _ffmpeg("-i", source, "-vf", "nlmeans=6", "-crf", 14, output),
        "`hqdn3d`": lambda: _ffmpeg("-i", source, "-vf", "hqdn3d", "-crf", 14, output),
        "sbp-vision": lambda: subprocess.run(command, check=True),
        "`--quality draft`": lambda: subprocess.run([*command, "--quality", "draft"], check=True),
    }
    seconds = []
    for job in jobs.values():
        began = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - began)
    return Table(
        "Time at 720p",
        f"{_FRAMES} frames of a pan with noise of σ = 10, from file to file. Each runs once, "
        "on every core, and its start-up counts.",
        ("method", "seconds", "time / that of `nlmeans`"),
        [(name, each, each / seconds[0]) for name, each in zip(jobs, seconds, strict=True)],
    )
