import numpy as np
import pytest
from PIL import Image
from scipy import sparse

from sbp_vision._runtime.arrays import as_array

VALUES = np.arange(12.0).reshape(3, 4)
HIDDEN = VALUES % 5 == 1


def is_plain_copy(array):
    return type(array) is np.ndarray and np.array_equal(array, VALUES)


def is_masked_copy(array):
    return np.array_equal(array.mask, HIDDEN) and np.array_equal(array[~HIDDEN], VALUES[~HIDDEN])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "wrap", [np.matrix, np.ma.array, np.ndarray.tolist, list, sparse.csr_matrix, sparse.coo_array]
)
def test_what_holds_plain_numbers_gives_a_plain_array(wrap):
    assert is_plain_copy(as_array(wrap(VALUES)))


@pytest.mark.parametrize("wrap", [np.ma.array, list])
def test_a_mask_is_kept(wrap):
    assert is_masked_copy(as_array(wrap(np.ma.array(VALUES, mask=HIDDEN))))


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV", "RGBX"])
def test_a_pillow_image_gives_the_colours_that_it_shows(mode):
    image = Image.new("RGB", (4, 3), (204, 51, 0)).convert(mode)
    assert np.abs(as_array(image) - np.array([204, 51, 0])).max() <= 3


def test_a_palette_keeps_its_transparency_and_one_bit_is_black_or_white():
    image = Image.new("RGB", (4, 3), "red").convert("P")
    image.info["transparency"] = image.getpixel((0, 0))
    assert as_array(image)[0, 0].tolist() == [255, 0, 0, 0]
    assert as_array(Image.new("1", (4, 3), 1)).max() == 255


def test_tensors_of_every_kind_give_their_values():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(VALUES)
    for each in tensor, tensor.bfloat16(), tensor.to_sparse(), tensor.clone().requires_grad_():
        assert is_plain_copy(as_array(each))


def test_a_tables_missing_values_are_nan():
    table = pytest.importorskip("pandas").DataFrame(VALUES).astype("Int64").mask(HIDDEN)
    np.testing.assert_array_equal(as_array(table), np.where(HIDDEN, np.nan, VALUES))


@pytest.mark.filterwarnings("error")
def test_a_quantity_stays_in_its_units():
    assert is_plain_copy(as_array(pytest.importorskip("pint").Quantity(VALUES, "mm")))


def test_astropys_masks_are_kept():
    units = pytest.importorskip("astropy.units")
    from astropy.nddata import CCDData
    from astropy.utils.masked import Masked

    assert is_plain_copy(as_array(VALUES * units.mm))
    assert is_masked_copy(as_array(Masked(VALUES * units.mm, HIDDEN)))
    assert is_masked_copy(as_array(CCDData(VALUES, mask=HIDDEN, unit="adu")))


def test_an_xarrays_no_data_value_is_masked_and_a_dataset_is_refused():
    xarray = pytest.importorskip("xarray")
    labelled = xarray.DataArray(np.where(HIDDEN, -9, VALUES), attrs={"_FillValue": -9})
    assert is_masked_copy(as_array(labelled))
    with pytest.raises(TypeError, match="height"):
        as_array(labelled.to_dataset(name="height"))


@pytest.mark.parametrize("value", ["a.png", {1: 2}, None, VALUES.astype("m8[s]"), iter([1])])
def test_anything_else_is_refused_by_name(value):
    with pytest.raises(TypeError, match="left must be an array of integers or floats"):
        as_array(value, "left")


def test_parts_of_different_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(3, 4\) and \(4, 3\)"):
        as_array([VALUES, VALUES.T])
