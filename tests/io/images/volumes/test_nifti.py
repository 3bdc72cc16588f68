import sys

import nibabel
import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.io import Metadata, Stack, read_stack, write_stack
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])


def save(path, values, kind=nibabel.Nifti1Image, scaling=None, order="<", intent=0):
    image = kind(values, AFFINE, kind.header_class(endianness=order), dtype=values.dtype)
    image.header.set_xyzt_units("mm", "sec")
    image.header["intent_code"] = intent
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    if scaling:
        image.header.set_slope_inter(*scaling)
    image.to_filename(path)
    return path


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("scaling", [None, (0.25, -100)])
@pytest.mark.parametrize("order", "<>")
def test_a_copy_has_the_same_bytes(tmp_path, kind, scaling, order):
    source = save(tmp_path / "a.nii", random_image("i2", 4), kind, scaling, order)
    ((axes, values),) = read_all(source)
    assert axes == "ZYX"
    assert np.array_equal(values.T, nibabel.load(source).get_fdata())
    assert copied(copied(source, "b.nii.gz"), "c.nii").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((5, 7), "YX"), ((5, 7, 1), "YX"), ((5, 7, 3, 6), "QZYX"), ((5, 7, 1, 6), "QYX")],
)
def test_a_fourth_axis_is_not_taken_for_time(tmp_path, shape, axes):
    source = save(tmp_path / "a.nii.gz", random_image("f4", size=shape))
    assert read_stack(source)[0].axes == axes
    assert np.array_equal(
        nibabel.load(copied(source, "b.nii")).dataobj, nibabel.load(source).dataobj
    )


def test_colour_is_read_and_written(tmp_path):
    colours = random_image("u1", 3, (2, 5, 7))
    write_stack(tmp_path / "a.nii", Stack(colours, "ZYXS"))
    assert np.array_equal(
        np.asarray(nibabel.load(tmp_path / "a.nii").dataobj)["G"].T, colours[..., 1]
    )
    assert np.array_equal(read_all(tmp_path / "a.nii")[0][1], colours)


def test_the_voxel_size_passes_between_formats(tmp_path):
    spacing = {"X": (500, "µm"), "Y": (250, "µm"), "Z": (2, "mm")}
    write_stack(
        tmp_path / "a.nii", Stack(np.ones((3, 5, 7), "u2"), "ZYX", Metadata(spacing=spacing))
    )
    assert nibabel.load(tmp_path / "a.nii").header.get_zooms() == (0.5, 0.25, 2)
    with pytest.warns(UserWarning, match="NIfTI header.*nii keeps everything"):
        copy = copied(tmp_path / "a.nii", "b.ome.tif")
    assert read_stack(copy)[0].metadata.spacing["Z"] == (2, "mm")


def test_error_bars_lie_in_the_same_place_and_are_not_rounded(tmp_path):
    noisy = np.random.default_rng(0).normal(500, 20, (24, 24, 3)).astype("i2")
    stacks = read_stack(save(tmp_path / "a.nii", noisy, scaling=(2, 7)))
    clean, std = sv.denoise(stacks, 40, return_std=True)
    write_stack(tmp_path / "b.nii", clean, also={tmp_path / "std.nii": std})
    result, errors = (nibabel.load(tmp_path / name) for name in ("b.nii", "std.nii"))
    assert (result.dataobj.slope, result.dataobj.inter, result.get_data_dtype()) == (2, 7, "i2")
    assert abs(result.get_fdata() - 1007).mean() < 10
    assert np.array_equal(errors.affine, AFFINE)
    assert errors.get_data_dtype() == "f4"
    assert 0 < errors.get_fdata().mean() < 40


def test_an_atlas_is_not_denoised(tmp_path):
    source = save(tmp_path / "a.nii", random_image("u1", 3), intent=1002)
    write_stack(tmp_path / "b.nii", sv.denoise(read_stack(source), 50))
    assert (tmp_path / "b.nii").read_bytes() == source.read_bytes()


def test_gradient_tables_are_named(tmp_path):
    (tmp_path / "a.bval").write_text("0 1000")
    with pytest.warns(UserWarning, match="a.bval"):
        copied(save(tmp_path / "a.nii.gz", random_image("i2", 2)), "b.nii.gz")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_truncated_file_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(save(tmp_path / name, random_image("i2", 9, (40, 40))), 0.95))


def test_what_is_no_real_volume_is_refused(tmp_path):
    with pytest.raises(ValueError, match="complex64"):
        read_stack(save(tmp_path / "a.nii", np.zeros((4, 4, 4), "c8")))
    nibabel.Nifti1Pair(np.zeros((4, 4, 4), "u1"), AFFINE).to_filename(tmp_path / "b.img")
    with pytest.raises(ValueError, match="nib-convert"):
        read_stack(tmp_path / "b.hdr")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    source = save(tmp_path / "a.nii", random_image())
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match=r"sbp-vision\[nifti\]"):
        read_stack(source)
