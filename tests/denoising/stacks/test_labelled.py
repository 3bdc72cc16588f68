import numpy as np
import pytest

import sbp_vision as sv

xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def cube(video):
    return video[:3, :20, :24]


@pytest.mark.parametrize(
    ("dims", "labels", "axes"),
    [
        (("time", "y", "x"), None, "TYX"),
        (("Z", "lat", "lon"), None, "ZYX"),
        (("band", "y", "x"), None, "CYX"),
        (("band", "y", "x"), ["R", "G", "B"], "SYX"),
        (("when", "j", "i"), np.arange(3).astype("M8[ns]"), "TYX"),
        (("member", "y", "x"), None, "QYX"),
    ],
)
def test_the_names_give_the_axes_and_the_labels_are_kept(cube, dims, labels, axes):
    coords = {dims[2]: np.arange(24) / 4} | ({} if labels is None else {dims[0]: labels})
    image = xarray.DataArray(cube, coords, dims, "heat", {"units": "K"})
    clean, std = sv.denoise(image, return_std=True)
    for found, expected in zip(
        (clean, std), sv.denoise(cube, axes=axes, return_std=True), strict=True
    ):
        xarray.testing.assert_identical(found, image.copy(data=expected))


def test_axes_override_the_names_and_names_that_say_nothing_need_them(cube):
    image = xarray.DataArray(cube, dims=("time", "z", "x"))
    assert np.array_equal(sv.denoise(image, axes="CYX"), sv.denoise(cube, axes="CYX"))
    for unclear in image, xarray.DataArray(cube):
        with pytest.raises(ValueError, match="axes="):
            sv.denoise(unclear)


def test_a_labelled_mask_is_matched_by_name(cube):
    image = xarray.DataArray(cube, {"x": np.arange(24)}, ("time", "y", "x"))
    mask = image[0] > 150
    expected = sv.denoise(cube, 20, axes="TYX", mask=mask.values)
    assert np.array_equal(sv.denoise(image, 20, mask=mask.T), expected)
    with pytest.raises(ValueError, match="reindex_like"):
        sv.denoise(image, mask=mask[:, ::-1])


@pytest.mark.parametrize("lazy", [False, True])
def test_no_data_takes_no_part_and_stays(cube, lazy):
    values = np.where(np.arange(24) < 5, -9999, cube)
    image = xarray.DataArray(values, dims=("time", "y", "x"), attrs={"_FillValue": -9999})
    if lazy:
        pytest.importorskip("dask.array")
        image = image.chunk(time=1)
    clean = sv.denoise(image, 20)
    assert clean.chunks == image.chunks
    expected = sv.denoise(values, 20, axes="TYX", mask=values == -9999)
    assert np.array_equal(clean, np.where(values == -9999, -9999, expected))
