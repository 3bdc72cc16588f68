import subprocess
import sys
import weakref

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

from sbp_vision.io import Metadata, Stack, identify, read_stack, write_image, write_stack
from sbp_vision.io._images.planes import LazyPlanes
from tests.io.samples import random_image, read_all

VALUES = random_image("u2", size=(3, 4, 5, 7))


@given(basic_indices(VALUES.shape))
def test_planes_are_indexed_as_an_array_is(index):
    lazy = LazyPlanes(VALUES.shape, VALUES.dtype, 2, VALUES.reshape(12, 5, 7).__getitem__)
    assert_array_equal(lazy[index], VALUES[index], strict=True)


@pytest.mark.parametrize("order", "CF")
def test_a_bare_array_needs_its_axes_named(tmp_path, order):
    np.save(tmp_path / "a.npy", VALUES.astype(">u2", order=order))
    with pytest.raises(ValueError, match=r"\(3, 4, 5, 7\).*--axes"):
        read_stack(tmp_path / "a.npy")
    with pytest.raises(ValueError, match="do not fit"):
        read_stack(tmp_path / "a.npy", axes="TYX")
    for axes in "TZYX", "TYXC", "YXZT":
        write_stack(tmp_path / "b.tif", read_stack(tmp_path / "a.npy", axes=axes))
        ((kept, values),) = read_all(tmp_path / "b.tif")
        assert (kept, values.tolist()) == (axes, VALUES.tolist())


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.png", r"PNG cannot hold the axes TZYX; use \.tif"),
        ("a.pgm", "the axes"),
        ("a.mp4", "the axes"),
    ],
)
def test_a_format_that_cannot_hold_the_axes_is_refused(tmp_path, name, cause):
    with pytest.raises(ValueError, match=cause):
        write_stack(tmp_path / name, Stack(VALUES, "TZYX"))
    assert not list(tmp_path.iterdir())


def test_one_warning_names_all_that_is_dropped_and_a_format_that_keeps_it(tmp_path):
    metadata = Metadata(no_data=0, spacing={"X": (1, "µm"), "T": (1, "s")})
    lost = "the no-data value, the pixel size, the timing or the names of the axes"
    with pytest.warns(UserWarning, match=rf"{lost}, so .*a\.npy lacks them; \.tif keeps"):
        write_stack(tmp_path / "a.npy", Stack(VALUES, "TZYX", metadata))
    assert_array_equal(np.load(tmp_path / "a.npy"), VALUES)


@pytest.mark.filterwarnings("ignore:.*names of the axes")
@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".fits"])
def test_planes_reach_the_disk_as_they_come(tmp_path, suffix):
    pytest.importorskip("astropy.io.fits")
    zeros, written = np.zeros((6, 300, 300), "u2"), []

    def planes():
        for plane in zeros:
            written.append(sum(path.stat().st_size for path in tmp_path.iterdir()))
            yield plane

    write_stack(tmp_path / f"a{suffix}", Stack(zeros, "ZYX").with_planes(planes()))
    assert written[-1] > zeros[:4].nbytes


@pytest.mark.parametrize(
    ("name", "written", "expected"),
    [
        ("a.b.PNG", ".png", ("PNG", "a.b", ".PNG")),
        ("a.jpg", ".png", ("PNG", "a", ".png")),
        ("a.ome.tif", ".tif", ("OME-TIFF", "a", ".ome.tif")),
        ("a.gif", ".gif", ("GIF", "a", ".png")),
        ("scan", ".tif", ("TIFF", "scan", ".tif")),
        ("a.NEF", ".tif", ("camera raw", "a", ".dng")),
    ],
)
def test_a_file_is_identified_by_its_content(tmp_path, name, written, expected):
    write_image(tmp_path / f"x{written}", random_image())
    kind = identify((tmp_path / f"x{written}").rename(tmp_path / name))
    assert (kind and (kind.name, kind.stem, kind.suffix)) == expected


def test_a_png_loads_none_of_the_extras(tmp_path):
    program = (
        "import sys, numpy, sbp_vision as sv; sv.io.write_image('a.png', numpy.ones((2, 2), 'u1'));"
        "sv.io.read_stack('a.png'); print(*sys.modules)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    extras = {"astropy", "pillow_heif", "OpenEXR", "imageio", "av", "zarr", "tifffile"}
    extras |= {"rawpy", "nibabel", "mrcfile", "napari", "qtpy"}
    assert not extras & set(loaded)


def test_a_series_that_is_written_leaves_nothing_held(tmp_path):
    for page in VALUES[0]:
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    seen, alive = [], []

    def planes(stack):
        alive.append(sum(each() is not None for each in seen))
        plane, work = np.array(stack.pixels), np.zeros(9)
        seen.extend(map(weakref.ref, (work, stack.pixels[()].base)))
        yield plane

    write_stack(
        tmp_path / "b.tif", [s.with_planes(planes(s)) for s in read_stack(tmp_path / "a.tif")]
    )
    assert alive == [0, 1, 1, 1]


def test_colour_before_the_rows_goes_last_in_a_photograph(tmp_path):
    write_stack(tmp_path / "a.png", Stack(VALUES[:, 0], "SYX"))
    assert_array_equal(read_all(tmp_path / "a.png")[0][1], np.moveaxis(VALUES[:, 0], 0, -1))


def test_depth_that_becomes_time_is_named(tmp_path):
    volume = Stack(VALUES[0], "ZYX", Metadata(times=(0, 1, 2, 3, 4)))
    with pytest.warns(UserWarning, match="the names of the axes"):
        write_stack(tmp_path / "a.png", volume)
