"""One rule tells images from the data beside them, in FITS, Zarr and OpenEXR."""

import numpy as np
import pytest
from skimage import data

from sbp_vision.io import read_stack
from sbp_vision.io._images.roles import as_sample, is_data_name, role_by_values

SIZE = 48, 64
ROWS, COLUMNS = np.indices(SIZE)


def noisy(level=100):
    return np.random.default_rng(0).normal(level, 5, SIZE).astype("f4")


def blocks():
    return np.random.default_rng(0).random((8, 8), "f4").repeat(6, 0).repeat(8, 1)


def images_of(path, **options):
    roles = {n: r for s in read_stack(path, **options) for n, r in s.metadata.roles.items()}
    return {name for name, role in roles.items() if role == "image"}


IMAGES = {
    "noise": lambda rng: noisy(),
    "a photograph": lambda rng: data.camera(),
    "few photons": lambda rng: rng.poisson(0.2, SIZE),
    "counts with a gain": lambda rng: 4 * rng.poisson(2, SIZE) + 100,
    "a mosaic's edge": lambda rng: np.where(COLUMNS < 50, 0, noisy()),
    "stripes": lambda rng: noisy() + rng.normal(0, 20, SIZE[1]),
}
DATA = {
    "a mask": lambda rng: rng.random(SIZE) < 0.1,
    "flags": lambda rng: rng.choice([0, 0, 0, 1, 4, 16], SIZE),
    "classes": lambda rng: rng.integers(0, 5, SIZE),
    "labels": lambda rng: blocks(),
    "coordinates": lambda rng: np.hypot(ROWS + 9, COLUMNS + 20).astype("f4"),
    "a narrow table": lambda rng: rng.normal(300, 60, (200, 12)),
    "a wide table": lambda rng: rng.normal(0, 1, SIZE) + rng.normal(0, 500, SIZE[1]),
    "blank": lambda rng: np.full(SIZE, np.nan),
}


@pytest.mark.parametrize("kind", IMAGES | DATA)
def test_values_tell_an_image_from_other_data(kind):
    values = (IMAGES | DATA)[kind](np.random.default_rng(0))
    assert (role_by_values([as_sample(values)]) == "image") == (kind in IMAGES)


def test_names_are_read_word_by_word():
    assert all(map(is_data_name, ["1-1.E.FLG", "PIXELDQ", "cloudMask", "WEIGHTMAP", "sst_error"]))
    assert not any(map(is_data_name, ["masked_image", "terrain", "humidity", "var1", "VIDEO"]))


@pytest.mark.parametrize(
    ("units", "images"),
    [
        ({"SCI": {}, "WGT": {}, "ODD": {}}, {"SCI"}),
        ({"N4": {}, "S12": {}, "CCD3": {}}, {"N4", "S12", "CCD3"}),
        ({"A": {"HDUCLAS2": "DATA"}, "CCD": {"HDUCLAS2": "ERROR"}}, {"A"}),
        ({"CHIP1": {"ERRDATA": "CHIP2"}, "CHIP2": {}}, {"CHIP1"}),
        ({"IM1": {"EXTTYPE": "IMAGE"}, "IM2": {"EXTTYPE": "VARIANCE"}}, {"IM1"}),
    ],
)
def test_fits_headers_decide_before_the_values(tmp_path, units, images):
    fits = pytest.importorskip("astropy.io.fits")
    listed = [fits.ImageHDU(noisy(), fits.Header(cards), name) for name, cards in units.items()]
    fits.HDUList([fits.PrimaryHDU(), *listed]).writeto(tmp_path / "a.fits")
    assert images_of(tmp_path / "a.fits") == images
    assert images_of(tmp_path / "a.fits", arrays="*") == set(units)
    with pytest.raises(ValueError, match=f"no array 'absent'.* it has {next(iter(units))}"):
        read_stack(tmp_path / "a.fits", arrays="absent")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_cf_attributes_decide_before_the_values(tmp_path):
    xarray, _ = pytest.importorskip("xarray"), pytest.importorskip("zarr")
    grid = "rlat", "rlon"
    variables = {
        "tas": (grid, noisy(), {"ancillary_variables": "a", "cell_measures": "area: b"}),
        "a": (grid, noisy()),
        "b": (grid, noisy()),
        "c": (grid, noisy(), {"standard_name": "air_temperature standard_error"}),
        "cover": (grid, blocks()),
        "series": (("time", "station"), noisy()),
    }
    xarray.Dataset(variables, {"e": (grid, noisy())}).to_zarr(tmp_path / "a.zarr")
    assert images_of(tmp_path / "a.zarr") == {"tas"}
    assert images_of(tmp_path / "a.zarr", arrays=["series"]) == {"series"}


def test_a_renders_light_is_told_from_its_geometry(tmp_path):
    exr = pytest.importorskip("OpenEXR")
    layers = {"key": noisy(), "Proxy00": noisy(), "WorldDepth": noisy(), "a": blocks()}
    layers |= {"b": noisy(0), "View.Diffuse": blocks()}
    channels = {f"{name}.{c}": values for name, values in layers.items() for c in "RGB"}
    channels |= {name: noisy() for name in ("R", "G", "B", "Z", "c.X", "c.Y", "Object Index.X")}
    header = {"type": exr.scanlineimage, "cryptomatte/1a2b3c4/name": "Proxy"}
    exr.File(header, channels).write(str(tmp_path / "a.exr"))
    assert images_of(tmp_path / "a.exr") == {"RGB", "key", "View.Diffuse"}
    assert read_stack(tmp_path / "a.exr", arrays="Z")[0].bands.replace("N", "") == "L"


def test_a_view_layers_name_says_nothing_about_its_passes(tmp_path):
    exr = pytest.importorskip("OpenEXR")
    light = {"Mask Layer.Combined", "Mask Layer.Emit", "P.Combined", "Lighting.Combined"}
    others = {"Mask Layer.Normal", "cputime", "raycount", "AA_inv_density", "volume_Z", "stmap"}
    channels = {f"{name}.{c}": noisy() for name in light | others for c in "RGB"}
    channels |= {f"Lighting.Custom.{c}": blocks() for c in "RGB"}
    exr.File({"type": exr.scanlineimage}, channels).write(str(tmp_path / "a.exr"))
    assert images_of(tmp_path / "a.exr") == light


@pytest.mark.parametrize(
    "marks",
    [
        {"valid_range": [0, 200]},
        {"valid_min": 0},
        {"missing_value": [-1e20, -999.9], "_FillValue": "NaN"},
    ],
)
def test_cf_gaps_are_found_however_they_are_marked(tmp_path, marks):
    group = pytest.importorskip("zarr").open_group(str(tmp_path / "a.zarr"), mode="w")
    for name, attributes in ("sst", marks), ("wind", {"standard_name": "wind_from_direction"}):
        array = group.zeros(name=name, shape=SIZE, dtype="f4")
        array[:] = np.where(COLUMNS < 9, -999.9, noisy())
        array.attrs.update(attributes)
    (stack,) = read_stack(tmp_path / "a.zarr")
    assert np.array_equal(stack.metadata.missing(next(stack.planes())), COLUMNS < 9)

    group["sst"][0] = np.nan
    with pytest.warns(UserWarning, match="only -999.9 is left out"):
        read_stack(tmp_path / "a.zarr")
