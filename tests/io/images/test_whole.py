"""Outputs hold every plane or do not appear, and stacks survive pickling."""

import errno
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from sbp_vision.io import Stack, read_stack, write_stack, writing
from sbp_vision.io._images import stacks
from tests.io.samples import random_image, read_all

LIBRARIES = {".fits": "astropy", ".exr": "OpenEXR", ".zarr": "zarr"}
FULL_DISK = """
import os, resource, signal, sys, numpy as np, sbp_vision as sv
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
values = np.random.default_rng(0).integers(0, 256, (200, 2100, 3), "u1")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
for suffix in sys.argv[1:]:
    try:
        sv.io.write_image("a" + suffix, np.float32(values) if suffix == ".exr" else values)
    except ImportError:
        continue
    except OSError as error:
        assert "the disk is full" in str(error), error
    else:
        raise AssertionError(suffix)
    assert not os.listdir(), suffix
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_every_format_calls_a_full_disk_so_and_leaves_nothing(tmp_path):
    suffixes = "png jpg tif ome.tif ppm pfm npy webp bmp gif fits fits.gz fits.fz exr zarr"
    command = [
        sys.executable,
        "-B",
        "-Wignore",
        "-c",
        FULL_DISK,
        *(f".{each}" for each in suffixes.split()),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, os.listdir(tmp_path)) == (0, "", [])


def test_no_space_is_called_a_full_disk(tmp_path):
    with pytest.raises(OSError, match=r"a\.bin: the disk is full"), writing(tmp_path / "a.bin"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("lose", "cause"),
    [
        (lambda given: given[:1], "only 1 of its 2 series"),
        (lambda given: [replace(s, pixels=s.pixels[:2]) for s in given], "only 50% of its planes"),
    ],
)
def test_an_output_that_lacks_planes_never_takes_its_name(tmp_path, monkeypatch, lose, cause):
    pytest.importorskip("astropy")
    given = [Stack(random_image(size=(4, 5, 7)), "TYX")] * 2
    format, _ = stacks.for_writing("a.fits", given)
    faulty = replace(format, write=lambda file, given: format.write(file, lose(given)))
    monkeypatch.setattr(stacks, "for_writing", lambda _, given: (faulty, given))
    with pytest.raises(ValueError, match=cause):
        write_stack(tmp_path / "a.fits", given)
    assert not os.listdir(tmp_path)


def test_files_that_are_written_together_fail_together(tmp_path):
    stack = Stack(random_image(size=(4, 5, 7)), "TYX")
    with pytest.raises(ValueError, match="planes end after 0"):
        write_stack(tmp_path / "a.tif", stack, also={tmp_path / "b.tif": stack.with_planes([])})
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".png", ".npy", *LIBRARIES])
def test_a_stack_and_its_metadata_survive_pickling(tmp_path, suffix):
    pytest.importorskip(LIBRARIES.get(suffix, "numpy"))
    values = random_image("f4") if suffix == ".exr" else random_image(size=(2, 5, 7))
    axes, source = "TYX"[-values.ndim :], tmp_path / f"a{suffix}"
    if suffix == ".tif":
        tifffile.imwrite(source, values, metadata=None, description="mine")
    elif suffix == ".fits":
        from astropy.io import fits

        fits.HDUList([fits.PrimaryHDU(values), fits.ImageHDU(np.arange(3))]).writeto(source)
    else:
        write_stack(source, Stack(values, axes))
    (stack,) = read_stack(source, axes=axes)
    write_stack(tmp_path / f"direct{suffix}", stack)
    stored = pickle.dumps(stack)
    if source.is_file():
        source.unlink()
    copy = pickle.loads(stored)
    assert (copy.axes, copy.metadata) == (stack.axes, stack.metadata)
    write_stack(output := tmp_path / f"b{suffix}", copy)
    assert_array_equal(read_all(output, axes=axes)[0][1], values, strict=True)
    if suffix not in (".zarr", ".ome.tif"):  # a folder; a new identifier each time
        assert output.read_bytes() == (tmp_path / f"direct{suffix}").read_bytes()
