import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sbp_vision.io import Stack, read_stack, write_stack
from sbp_vision.io._images.zarr.pyramid import downsample
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
zarr = pytest.importorskip("zarr")
VERSIONS = [{"zarr_format": 2}, {"zarr_format": 3}] if hasattr(zarr, "create_array") else [{}]


def put(path, values, **options):
    array = zarr.create(values.shape, dtype=values.dtype, store=str(path), **options)
    array[...] = values
    return array


@pytest.mark.parametrize("version", VERSIONS)
def test_an_array_keeps_its_chunks_and_attributes_and_needs_its_axes_named(tmp_path, version):
    values = random_image("u2", size=(7, 9, 8))
    put(tmp_path / "in.zarr", values, chunks=(3, 4, 8), **version).attrs["gain"] = 2
    with pytest.raises(ValueError, match="--axes"):
        read_stack(tmp_path / "in.zarr")
    write_stack(tmp_path / "out.zarr", read_stack(tmp_path / "in.zarr", axes="TYX"))
    result = zarr.open(str(tmp_path / "out.zarr"), mode="r")
    assert (result.chunks, result.attrs["gain"]) == ((3, 4, 8), 2)
    assert read_stack(tmp_path / "out.zarr")[0].axes == "TYX"
    assert_array_equal(result[...], values)


@pytest.mark.parametrize("version", VERSIONS)
def test_an_ome_image_keeps_its_scale_and_labels_and_gets_its_levels_again(tmp_path, version):
    root, values = tmp_path / "in.zarr", random_image("u2", size=(2, 8, 8))
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    levels = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [2, 2**n, 2**n]}]}
        for n in (0, 1)
    ]
    zarr.open_group(str(root), mode="w", **version).attrs["multiscales"] = [
        {"axes": axes, "datasets": levels}
    ]
    zarr.open_group(str(root / "labels"), mode="w", **version)
    for name, array in {"0": values, "1": values[:, ::2, ::2], "labels/cells": values // 9}.items():
        put(root / name, array, **version)
    (stack,) = read_stack(copied(root, "out.zarr"))
    assert (stack.axes, stack.metadata.spacing["Z"]) == ("ZYX", (2, "µm"))
    result = zarr.open_group(str(tmp_path / "out.zarr"), mode="r")
    assert result.attrs["multiscales"] == [{"axes": axes, "datasets": levels}]
    assert_array_equal(result["1"][...], values.reshape(2, 4, 2, 4, 2).mean((2, 4)).round())
    assert_array_equal(result["labels/cells"][...], values // 9)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", VERSIONS)
def test_an_xarray_data_set_comes_back_identical(tmp_path, version):
    xarray = pytest.importorskip("xarray")
    heat = random_image("f4", size=(3, 5, 7))
    heat[0, 0, 0] = np.nan
    original = xarray.Dataset(
        {"heat": (("time", "lat", "lon"), heat, {"units": "K"})}, {"lon": np.arange(7.0)}
    )
    original.to_zarr(tmp_path / "in.zarr", encoding={"heat": {"_FillValue": -9999.0}}, **version)
    (stack,) = read_stack(tmp_path / "in.zarr")
    assert (stack.axes, stack.metadata.no_data) == ("TYX", -9999)
    assert xarray.open_zarr(copied(tmp_path / "in.zarr", "out.zarr")).identical(original)


def test_a_store_is_replaced_whole_or_not_at_all_and_no_other_folder_is(tmp_path):
    stack = Stack(random_image(size=(3, 5, 7)), "ZYX")
    write_stack(tmp_path / "a.zarr", Stack(np.zeros((2, 2)), "YX"))
    write_stack(tmp_path / "a.zarr", stack)
    with pytest.raises(ValueError, match="planes end after 1"):
        write_stack(tmp_path / "a.zarr", stack.with_planes([stack.pixels[1]]))
    assert_array_equal(read_all(tmp_path / "a.zarr")[0][1], stack.pixels)
    (tmp_path / "notes.zarr/kept").mkdir(parents=True)
    with pytest.raises(ValueError, match="not a Zarr store"):
        write_stack(tmp_path / "notes.zarr", stack)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "notes.zarr"]


@pytest.mark.parametrize("chunks", [(1, 1, 5, 7), (1, 3, 2, 7), (4, 1, 5, 4), (2, 2, 2, 2)])
def test_planes_are_the_same_however_chunks_span_them(tmp_path, chunks):
    put(tmp_path / "a.zarr", values := random_image("u2", size=(5, 4, 5, 7)), chunks=chunks)
    (stack,) = read_stack(tmp_path / "a.zarr", axes="TCYX")
    indices = list(np.ndindex(5, 4))
    for index in indices + indices[::-3]:
        assert_array_equal(stack.pixels[index], values[index])


def test_a_plane_beyond_the_budget_is_refused_and_its_tiles_are_not(tmp_path):
    zarr.create((3000, 3000), chunks=(100, 100), dtype="u1", store=str(tmp_path / "a.zarr"))
    (stack,) = read_stack(tmp_path / "a.zarr", max_memory="1MB")
    assert stack.pixels[:200, :300].shape == (200, 300)
    with pytest.raises(MemoryError, match="needs 9MB"):
        next(stack.planes())


def test_a_damaged_chunk_is_named_and_nothing_is_written(tmp_path):
    write_stack(tmp_path / "a.zarr", Stack(random_image("u2", size=(40, 50)), "YX"))
    cut_short(tmp_path / "a.zarr" / "0.0", 0.002)
    with pytest.raises(ValueError, match=r"cannot read .*a\.zarr: .* damaged"):
        copied(tmp_path / "a.zarr", "b.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_flags_are_carried_along_and_a_missing_value_is_no_data(tmp_path):
    xarray = pytest.importorskip("xarray")
    values, size = random_image("i2"), ("y", "x")
    original = xarray.Dataset(
        {
            "heat": (size, values, {"nodata": -1}),
            "land": (size, values > 0),
            "quality": (size, values % 2, {"flag_values": [0, 1]}),
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that consolidation is not yet standard
        original.to_zarr(tmp_path / "a.zarr")
    assert [stack.metadata.no_data for stack in read_stack(tmp_path / "a.zarr")] == [-1]
    copy = xarray.open_zarr(copied(tmp_path / "a.zarr", "b.zarr"), consolidated=True)
    assert copy.identical(original)


def scale(*steps, **ends):
    return {"type": "scale", "scale": list(steps), **ends}


MICRONS = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
ENTRIES = {
    "0.4": {
        "axes": MICRONS,
        "datasets": [{"path": "0", "coordinateTransformations": [scale(2, 2)]}],
        "coordinateTransformations": [scale(0.5, 0.25)],
    },
    "0.6": {
        "coordinateSystems": [{"name": "other", "axes": []}, {"name": "stage", "axes": MICRONS}],
        "datasets": [
            {
                "path": "0",
                "coordinateTransformations": [
                    {
                        "type": "sequence",
                        "input": {"path": "0"},
                        "output": {"name": "stage"},
                        "transformations": [
                            scale(1, 0.5),
                            {"type": "translation", "translation": [3, 3]},
                        ],
                    }
                ],
            }
        ],
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", ENTRIES)
def test_an_ome_store_keeps_its_zeros_its_scale_and_every_other_file(tmp_path, version):
    root, entries = tmp_path / "in.zarr", {"multiscales": [ENTRIES[version]]}
    group = zarr.open_group(str(root), mode="w", **VERSIONS[0])
    group.attrs.update(entries if version == "0.4" else {"ome": entries})
    image = put(root / "0", random_image("u2"), fill_value=0, **VERSIONS[0])
    image.attrs["_ARRAY_DIMENSIONS"] = ["y", "x"]
    put(root / "tables/cells/X", random_image("f4"), **VERSIONS[0])
    (root / "METADATA.ome.xml").write_text("<OME/>")
    (stack,) = read_stack(root)
    assert (stack.axes, stack.metadata.no_data) == ("YX", None)
    assert stack.metadata.spacing == {"Y": (1, "µm"), "X": (0.5, "µm")}
    output = copied(root, "out.zarr")
    for name in "METADATA.ome.xml", "tables/cells/X/0.0", ".zattrs":
        assert (output / name).read_bytes() == (root / name).read_bytes()


@pytest.mark.parametrize("shape", [(4, 5), (3, 4), (5, 7)])
def test_a_level_of_any_size_holds_local_means_of_the_known_pixels(tmp_path, shape):
    values = np.full((7, 9), 8, "i2")
    values[0, 0] = -1
    coarse = put(tmp_path / "coarse", np.zeros(shape, "i2"), chunks=(2, 3))
    downsample(values, coarse, no_data=-1)
    assert_array_equal(coarse[...].ravel()[1:], 8)
    assert coarse[0, 0] == (-1 if shape == (5, 7) else 8)
