import io
import struct
import sys

import mrcfile
import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.io import Metadata, Stack, identify, read_stack, write_stack
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES


def save(path, values, **fields):
    with mrcfile.new(path, values, "gzip" if path.suffix == ".gz" else None) as file:
        file.voxel_size = 1, 2, 3
        file.set_extended_header(np.arange(24, dtype="u1"))
        for name, value in {"exttyp": b"SERI", **fields}.items():
            file.header[name] = value
    return path


def patch(path, offset, content):
    data = path.read_bytes()
    path.write_bytes(data[:offset] + content + data[offset + len(content) :])
    return path


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4", ">f4", ">i2"])
def test_every_mode_keeps_its_values_and_headers(tmp_path, dtype):
    values = np.random.default_rng(0).uniform(0, 100, (3, 5, 7)).astype(dtype)
    source = save(tmp_path / "a.mrc", values, origin=(1, 2, 3), nxstart=-2)
    assert np.array_equal(read_all(source)[0][1], values)
    with mrcfile.open(source) as before, mrcfile.open(copied(source, "b.map.gz")) as after:
        assert np.array_equal(after.data, values)
        assert after.extended_header.tobytes() == bytes(range(24))
        changed = {
            n for n in before.header.dtype.names if np.any(before.header[n] != after.header[n])
        }
        assert changed <= {"dmean", "rms"}


@pytest.mark.parametrize(
    ("name", "shape", "fields", "axes"),
    [
        ("a.mrc", (5, 7), {}, "YX"),
        ("a.mrc.gz", (3, 5, 7), {}, "ZYX"),
        ("a.mrc", (3, 5, 7), {"ispg": 0}, "IYX"),
        ("a.mrcs", (3, 5, 7), {}, "IYX"),
        ("a.rec", (3, 5, 7), {"ispg": 0}, "ZYX"),
        ("a.mrc", (2, 3, 5, 7), {}, "IZYX"),
    ],
)
def test_only_a_volume_has_a_z_axis(tmp_path, name, shape, fields, axes):
    (stack,) = read_stack(save(tmp_path / name, np.zeros(shape, "f4"), **fields))
    assert (stack.axes, stack.pixels.shape) == (axes, shape)


def test_the_spacing_follows_the_order_of_the_axes(tmp_path):
    source = save(tmp_path / "a.map", np.zeros((4, 4, 4), "f4"), mapc=3, mapr=1, maps=2)
    assert read_stack(source)[0].metadata.spacing == {"X": (3, "Å"), "Y": (1, "Å"), "Z": (2, "Å")}


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, value):
    source = save(tmp_path / "a.mrc", np.full((5, 7), -56, "i1"))
    patch(source, 152, struct.pack("<ii", 1146047817, flags))
    assert read_all(copied(source, "b.mrc"))[0][1].max() == value


def test_an_old_file_needs_no_word_and_no_stamp(tmp_path):
    values = random_image("i2", 3)
    source = patch(save(tmp_path / "a.mrc", values), 208, bytes(8))
    assert np.array_equal(read_all(source)[0][1], values)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_new_file_is_valid(tmp_path, dtype):
    values, spacing = random_image(dtype, 4), dict.fromkeys("XYZ", (0.5, "nm"))
    write_stack(tmp_path / "a.mrc", Stack(values, "ZYX", Metadata(spacing=spacing)))
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert np.array_equal(file.data, values)
        assert file.voxel_size.item() == (5, 5, 5)


def test_a_denoised_map_has_new_statistics_and_a_label(tmp_path):
    source = save(
        tmp_path / "a.mrc", np.random.default_rng(0).normal(0, 1, (3, 24, 24)).astype("f4")
    )
    write_stack(tmp_path / "b.mrc", sv.denoise(read_stack(source), 1))
    assert mrcfile.validate(tmp_path / "b.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert file.header.rms < 0.3
        assert "Denoised" in file.get_labels()[-1]


def test_bad_files_are_refused_from_their_headers(tmp_path):
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(save(tmp_path / "a.mrc", random_image("f4", 9)), 0.99))
    with pytest.raises(ValueError, match="limits"):
        read_stack(patch(tmp_path / "a.mrc", 0, struct.pack("<ii", 10**5, 10**5)))
    with pytest.raises(ValueError, match="complex"):
        read_stack(save(tmp_path / "b.mrc", np.zeros((4, 4), "c8")))


def test_another_programs_map_is_no_image(tmp_path):
    (tmp_path / "a.map").write_text("Memory map")
    assert identify(tmp_path / "a.map") is None


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    source = save(tmp_path / "a.mrc", random_image("f4"))
    monkeypatch.setitem(sys.modules, "mrcfile.dtypes", None)
    with pytest.raises(ImportError, match=r"sbp-vision\[mrc\]"):
        read_stack(source)
