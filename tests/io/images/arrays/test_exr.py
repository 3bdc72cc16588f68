import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sbp_vision.io import Metadata, read_image, read_stack, write_image
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image

pytestmark = NO_LOSSES
exr = pytest.importorskip("OpenEXR")


def channels(names, dtype="f2", size=(6, 8)):
    return {
        name: (random_image("u1", size=size) + 3.0 * n).astype(dtype)
        for n, name in enumerate(names.split())
    }


def saved(folder, *parts):
    named = [
        exr.Part({"type": exr.scanlineimage, **header}, dict(values), f"p{n}")
        for n, (header, values) in enumerate(parts)
    ]
    exr.File(named).write(str(folder / "in.exr"))
    return folder / "in.exr"


def contents(path):
    parts = exr.File(str(path), separate_channels=True).parts
    return [
        (
            str(part.header),
            {name: (c.pixels.dtype, c.pixels.tolist()) for name, c in part.channels.items()},
        )
        for part in parts
    ]


def test_layers_become_bands_and_keep_their_names_and_types(tmp_path):
    values = channels("R G B A diffuse.R diffuse.G diffuse.B ao.Y N.X N.Y N.Z") | channels(
        "Z Crypto00.r", "f4"
    )
    values["object"] = np.full((6, 8), 2**32 - 3, "u4")
    source = saved(tmp_path, ({"owner": "a\nb"}, values))
    assert read_stack(source)[0].bands == "RGBaNN" + "N" + "NNN" + "L" + "RGB"
    assert_array_equal(read_image(source)[..., 0], values["R"])
    assert contents(copied(source, "out.exr")) == contents(source)


def test_parts_windows_and_tiles_are_kept(tmp_path):
    def box(*corners):
        return np.int32(corners[:2]), np.int32(corners[2:])

    shared = {"displayWindow": box(0, 0, 19, 19), "compression": exr.PIZ_COMPRESSION}
    tiled = {"type": exr.tiledimage, "tiles": exr.TileDescription(), "dataWindow": box(0, 0, 7, 5)}
    cropped = {
        "dataWindow": box(-2, 3, 5, 8),
        "timeCode": exr.TimeCode(1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),
    }
    source = saved(
        tmp_path,
        (shared | cropped, channels("Y")),
        (shared | tiled | {"timeCode": cropped["timeCode"]}, channels("R G B", "f4")),
    )
    assert contents(copied(source, "out.exr")) == contents(source)


def test_a_lossy_compression_is_not_applied_again(tmp_path):
    source = saved(
        tmp_path, ({"compression": exr.DWAA_COMPRESSION}, channels("R G B", size=(64, 64)))
    )
    assert contents(copied(source, "out.exr"))[0][1] == contents(source)[0][1]


@pytest.mark.skipif(sys.version_info < (3, 11), reason="its OpenEXR cannot write the sample")
def test_subsampled_chroma_is_read_and_written(tmp_path):
    source, part = tmp_path / "in.exr", exr.Part({"type": exr.scanlineimage}, channels("Y"))
    for name, half in channels("RY BY", size=(3, 4)).items():
        part.channels[name] = exr.Channel(name, half, 2, 2)
    part.header["dataWindow"] = part.header["displayWindow"] = np.int32([0, 0]), np.int32([7, 5])
    exr.File([part]).write(str(source))
    assert read_image(source).shape == (6, 8, 3)
    assert contents(copied(source, "out.exr")) == contents(source)


@pytest.mark.parametrize(("dtype", "count"), [("f2", 0), ("f4", 2), ("f4", 3), ("f2", 4)])
def test_values_above_one_come_back_exactly(tmp_path, dtype, count):
    write_image(tmp_path / "a.exr", image := random_image(dtype, count))
    assert_array_equal(read_image(tmp_path / "a.exr"), image, strict=True)


def test_straight_alpha_is_multiplied_in_and_out_again_through_tiff(tmp_path):
    write_image(tmp_path / "a.exr", np.float32([[[4, 2, 1, 0.5]]]), Metadata(bands="RGBA"))
    assert read_image(tmp_path / "a.exr").tolist() == [[[2, 1, 0.5, 0.5]]]
    assert read_image(copied(tmp_path / "a.exr", "a.tif")).tolist() == [[[4, 2, 1, 0.5]]]


@pytest.mark.parametrize("share", [0.01, 0.5, 0.98])
def test_a_truncated_file_is_refused_without_a_word_from_the_library(tmp_path, share, capfd):
    source = cut_short(saved(tmp_path, ({}, channels("R G B", size=(64, 64)))), share)
    with pytest.raises(ValueError, match="truncated"):
        read_image(source)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("side", "cause"), [(60000, "limits are"), (20000, "needs")])
def test_limits_are_judged_from_the_header(tmp_path, side, cause):
    source = saved(tmp_path, ({}, channels("Y")))
    window = (struct.pack("<4i", 0, 0, *corner) for corner in ((7, 5), (side, side)))
    source.write_bytes(source.read_bytes().replace(*window) + bytes(50000))
    with pytest.raises(ValueError, match=cause):
        read_stack(source, max_memory="100MB")
