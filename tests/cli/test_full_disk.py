"""A disk that fills at an output's last byte, where a short write is easiest to miss."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")

FORMATS = "png jpg bmp pgm webp gif tif ome.tif npy pfm exr heic fits fits.gz fits.fz"
EXTRAS = {"exr": "OpenEXR", "heic": "pillow_heif", "fits": "astropy"}
STEREO = "stereo wall --quality fast --no-preview -o "
COMMANDS = [
    *(f"denoise in.tif --sigma 0 -o out/a.{suffix}" for suffix in FORMATS.split()),
    *(f"{STEREO}out/a.{suffix}" for suffix in ("pfm", "png", "tif", "npy")),
    f"{STEREO}a.png --points out/a.ply",
    "score wall/disp0GT.pfm wall/disp0GT.pfm --errors out/a.png",
]


@contextmanager
def room_for(size):
    import resource

    former = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, former[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, former)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_names_a_full_disk_and_keeps_the_former_output(cli, put, scene, noisy, command):
    output = Path(command.split()[-1])
    pytest.importorskip(EXTRAS.get(output.name.split(".")[1], "numpy"))
    put("in.tif", np.float32(noisy) if output.suffix in (".exr", ".pfm") else noisy)
    scene("wall")
    output.parent.mkdir()
    assert cli(*command.split()).code == 0
    former = output.read_bytes()
    # A gzipped header holds the time, so its length may vary a little.
    with room_for(len(former) - (32 if output.suffix == ".gz" else 1)):
        ran = cli(*command.split())
    assert ran.code == 1
    assert "the disk is full" in ran.err
    assert os.listdir("out") == [output.name]
    assert output.read_bytes() == former
