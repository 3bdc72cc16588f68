"""FFmpeg's own program, which makes the tests' videos and judges their results."""

import subprocess

import pytest

PICTURE = "-f lavfi -i gradients=s=64x48:r=30000/1001:d=0.4:seed=1:c0=red:c1=0x2080c0:speed=0.2"
TONE = "-f lavfi -i sine=d=0.4"


def ffmpeg(*arguments):
    program = pytest.importorskip("imageio_ffmpeg").get_ffmpeg_exe()
    command = [program, "-hide_banner", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def described(path):
    return ffmpeg("-i", path).stderr
