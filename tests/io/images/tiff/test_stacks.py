from dataclasses import replace
from itertools import product
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from sbp_vision.io import Metadata, Stack, read_image, read_stack, write_image, write_stack
from sbp_vision.io._images.tiff import writer
from tests.io.samples import NO_LOSSES, camera_exif, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
GREY, RGB = {"photometric": "minisblack"}, {"photometric": "rgb"}
PLACE = [
    (33550, "d", 3, (30.0, 30.0, 0.0)),
    (33922, "d", 6, (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (34737, "s", 0, "WGS 84|"),
]


@pytest.fixture
def tiff(tmp_path):
    def write(shape, dtype="u2", name="in.tif", **options):
        tifffile.imwrite(tmp_path / name, random_image(dtype, size=shape), **options)
        return tmp_path / name

    return write


def layout(path):
    with tifffile.TiffFile(path) as file:
        return [(s.kind, s.axes, s.shape, s.dtype, s.asarray().tobytes()) for s in file.series]


def named(axes, **more):
    return {"metadata": {"axes": axes, **more}}


@pytest.mark.parametrize(
    "storage", [{}, {"byteorder": ">"}, {"compression": "lzw"}, {"tile": (16, 16)}]
)
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((2, 3, 4, 5, 7), "u2", {"imagej": True, **named("TZCYX")}),
        ((3, 5, 7, 3), "u1", {"imagej": True, **named("TYXS")}),
        ((6, 5, 7), "f4", {"imagej": True, **named("ZYX")}),
        ((2, 3, 4, 5, 7), "i2", {"ome": True, **GREY, **named("CTZYX")}),
        ((2, 5, 7, 3), "u2", {"ome": True, **RGB, **named("ZYXS")}),
        ((2, 3, 5, 7), "u1", {"ome": True, **RGB, "planarconfig": "separate", **named("TSYX")}),
        ((2, 6, 2, 5, 7), "u1", {"ome": True, **GREY, **named("THCYX")}),
        ((6, 5, 7), "f8", {"metadata": None}),
        ((6, 5, 7, 4), "u1", {"metadata": None, **RGB, "extrasamples": [2]}),
        ((2, 6, 5, 7), "i4", {}),
        ((1, 6, 1, 5, 7), "u2", {}),
        ((3, 5, 7), "u2", {**RGB, "planarconfig": "separate", **named("ZYX")}),
        ((8, 7, 6), "u2", named("YXC")),
        ((6, 5, 7, 1), "u2", named("TYXS")),
        ((6, 5, 7), "f2", named("TYX", exposure=[1, 2])),
        ((5, 7, 6), "u2", {**GREY, "planarconfig": "contig"}),
        ((6, 5, 7), "u2", {**GREY, "planarconfig": "separate", "metadata": None}),
        ((1, 1), "u1", {}),
    ],
)
def test_a_stack_comes_back_as_it_was(tiff, shape, dtype, options, storage):
    source = tiff(shape, dtype, **options, **storage)
    assert layout(copied(source, "out.tif")) == layout(source)


def test_a_volume_in_one_page_is_read(tiff):
    source = tiff((6, 20, 20), volumetric=True, tile=(2, 16, 16), compression="lzw", metadata=None)
    ((axes, values),) = read_all(copied(source, "out.tif"))
    assert axes == "ZYX"
    assert_array_equal(values, tifffile.imread(source))


def test_imagejs_labels_colours_and_scale_are_kept(tiff):
    table = np.tile(np.arange(256, dtype="u1"), (3, 1))
    stated = named(
        "TCYX", unit="um", finterval=2, tunit="ms", Labels=list("abcdéf"), LUTs=[table] * 2
    )
    source = tiff((3, 2, 5, 7), imagej=True, byteorder=">", resolution=(4, 5), **stated)
    assert read_stack(source)[0].metadata.spacing == {
        "X": (0.25, "µm"),
        "Y": (0.2, "µm"),
        "T": (2, "ms"),
    }
    with tifffile.TiffFile(source) as before, tifffile.TiffFile(copied(source, "out.tif")) as after:
        assert str(after.imagej_metadata) == str(before.imagej_metadata)
        assert after.pages[0].resolution == (4, 5)


def test_a_lookup_table_is_shown_in_an_image_and_kept_apart_in_a_stack(tiff):
    green = np.uint16([[0], [257], [0]]) * np.arange(256, dtype="u2")
    source = tiff((5, 7), "u1", imagej=True, colormap=green)
    assert_array_equal(read_image(source)[..., 1], tifffile.imread(source))
    with tifffile.TiffFile(copied(source, "out.tif")) as file:
        assert_array_equal(file.pages[0].colormap, green)
        assert_array_equal(file.asarray(), tifffile.imread(source))


def test_a_stack_too_large_for_tiff_gets_imagejs_one_header(tiff, monkeypatch):
    source = tiff((6, 5, 7), imagej=True, truncate=True, byteorder=">", **named("ZYX"))
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 100)
    assert layout(copied(source, "out.tif")) == layout(source)
    with tifffile.TiffFile(source.with_name("out.tif")) as file:
        assert (len(file.pages), file.is_bigtiff) == (1, False)
    with (
        pytest.warns(UserWarning, match="ImageJ metadata"),
        tifffile.TiffFile(copied(source, "o.ome.tif")) as file,
    ):
        assert file.is_bigtiff


def test_every_ome_series_keeps_its_annotations(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        stated = {"Name": "a <b> & ü", "Channel": {"Name": ["DAPI", "GFP"]}, "PhysicalSizeX": 0.3}
        planes = {"Plane": {"DeltaT": [0, 1]}}
        file.write(random_image(size=(2, 32, 32)), subifds=1, **named("CYX", **stated, **planes))
        file.write(random_image(size=(2, 16, 16)), subfiletype=1)
        file.write(random_image("f4", size=(5, 6, 7)), **named("TYX", TimeIncrement=0.5))
    with pytest.warns(UserWarning, match="reduced copies"):
        output = copied(tmp_path / "in.ome.tif", "out.tif")
    assert layout(output) == layout(tmp_path / "in.ome.tif")

    def described(path):
        root = ElementTree.fromstring(tifffile.tiffcomment(path))
        return [(each.tag, each.attrib) for each in root.iter()][1:]

    assert described(output) == described(tmp_path / "in.ome.tif")


def two_file_set(folder):
    planes = "".join(
        f'<TiffData FirstT="{n}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in (0, 1)
    )
    for n in 0, 1:
        text = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{n}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
            'Type="uint8" SizeX="7" SizeY="5" SizeC="1" SizeZ="1" SizeT="2">'
            f'<Channel ID="Channel:0"/>{planes}</Pixels></Image></OME>'
        )
        values = np.full((5, 7), n + 1, "u1")
        tifffile.imwrite(folder / f"{n}.ome.tif", values, description=text, metadata=None)
    return folder / "0.ome.tif"


def test_an_ome_set_of_files_becomes_one_that_stands_alone(tmp_path):
    with pytest.warns(UserWarning, match="several files"):
        output = copied(two_file_set(tmp_path), "out.ome.tif")
    (tmp_path / "1.ome.tif").unlink()
    assert tifffile.imread(output)[:, 0, 0].tolist() == [1, 2]
    with pytest.warns(UserWarning, match="planes that are not there"):
        assert [values.shape for _, values in read_all(tmp_path / "0.ome.tif")] == [(5, 7)]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize(("axes", "dtype"), [("TZYX", "u2"), ("ZTYX", "u2"), ("TZYX", "f8")])
def test_the_scale_goes_into_either_dialect(tmp_path, name, axes, dtype):
    spacing = {"X": (0.25, "µm"), "Y": (0.5, "µm"), "Z": (300.0, "nm"), "T": (2.0, "min")}
    values = random_image(dtype, size=(2, 3, 5, 7))
    write_stack(tmp_path / name, Stack(values, axes, Metadata(spacing=spacing)))
    (stack,) = read_stack(tmp_path / name)
    assert (stack.axes, stack.metadata.spacing) == (axes, spacing)
    assert_array_equal(tifffile.imread(tmp_path / name), values)


def test_a_unit_stays_text(tmp_path):
    unit = 'm"/>\nimages=99'
    stack = Stack(random_image(size=(2, 5, 7)), "ZYX", Metadata(spacing={"Z": (1.0, unit)}))
    write_stack(tmp_path / "a.tif", stack)
    assert read_stack(tmp_path / "a.tif")[0].metadata.spacing["Z"] == (1.0, unit)
    with pytest.warns(UserWarning, match="the step along Z"):
        write_stack(tmp_path / "a.ome.tif", stack)
    assert read_all(tmp_path / "a.ome.tif")[0][1].shape == (2, 5, 7)


def test_a_cropped_stack_does_not_keep_a_description_of_the_whole(tiff):
    (stack,) = read_stack(source := tiff((6, 5, 7), ome=True, **named("ZYX", PhysicalSizeZ=2)))
    with pytest.warns(UserWarning, match="describes other pixels"):
        write_stack(source.with_name("out.tif"), replace(stack, pixels=stack.pixels[:2]))
    (back,) = read_stack(source.with_name("out.tif"))
    assert (back.pixels.shape, back.metadata.spacing) == ((2, 5, 7), {"Z": (2, "µm")})


def test_plain_pages_keep_their_order_and_their_own_tags(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif", byteorder=">") as file:
        for n, size in enumerate([8, 8, 4, 8]):
            own = [
                (285, "s", 0, f"µ{n}".encode()),
                (65000, "2I", 1, (n, 7)),
                (65001, "h", 2, (-n, 3)),
            ]
            file.write(
                np.full((size, size), n, "u1"), description=f"t={n}", extratags=own, metadata=None
            )
    with tifffile.TiffFile(copied(tmp_path / "in.tif", "out.tif")) as file:
        found = [
            (p.asarray()[0, 0], *map(p.tags.valueof, (270, 285, 65000, 65001))) for p in file.pages
        ]
    assert found == [(n, f"t={n}", f"µ{n}", (n, 7), (-n, 3)) for n in range(4)]


@pytest.mark.parametrize("compression", ["group4", "jpeg"])
def test_each_page_of_a_scan_is_read(tmp_path, compression):
    mode = "1" if compression == "group4" else "YCbCr"
    first, *rest = (Image.new("L", (16, 16), level).convert(mode) for level in (255, 0, 255))
    first.save(tmp_path / "in.tif", save_all=True, append_images=rest, compression=compression)
    assert read_all(tmp_path / "in.tif")[0][1].reshape(3, -1)[:, 0].tolist() == [255, 0, 255]


def test_exif_survives_in_a_big_endian_hyperstack(tiff):
    (stack,) = read_stack(source := tiff((2, 5, 7), imagej=True, byteorder=">"))
    metadata = replace(stack.metadata, exif=camera_exif().tobytes()[6:])
    write_stack(source.with_name("out.tif"), replace(stack, metadata=metadata))
    with Image.open(copied(source.with_name("out.tif"), "again.tif")) as written:
        assert written.getexif().get_ifd(0x8769)[0x8827] == 3200


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [("i2", "-9999", -9999), ("f4", "nan", np.nan), ("f4", "-3.40282e+38", np.finfo("f4").min)],
)
def test_a_map_keeps_its_place_and_marks_its_gaps(tmp_path, dtype, text, value):
    heights = np.array([[value, 5]], dtype)
    items = '<Item name="UNIT">m</Item><Item name="STATISTICS_MEAN">5</Item>'
    notes = f"<GDALMetadata>{items}</GDALMetadata>"
    tags = [*PLACE, (42112, "s", 0, notes), (42113, "s", 0, text)]
    tifffile.imwrite(tmp_path / "in.tif", heights, extratags=tags, metadata=None, byteorder=">")
    pixels, metadata = read_image(copied(tmp_path / "in.tif", "out.tif"), return_metadata=True)
    assert metadata.missing(pixels).tolist() == [[True, False]]
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert [file.pages[0].tags.valueof(tag[0]) for tag in PLACE] == [tag[3] for tag in PLACE]
        assert file.gdal_metadata == '<GDALMetadata><Item name="UNIT">m</Item></GDALMetadata>'
    with pytest.warns(UserWarning, match="the georeference"):
        write_image(tmp_path / "out.npy", pixels, metadata)


def test_a_maps_mask_is_kept_and_its_overviews_are_named(tmp_path):
    valid = np.indices((32, 32))[1] > 9
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(random_image("u1", 3, (32, 32)), extratags=PLACE, metadata=None)
        file.write(valid, subfiletype=4, photometric="mask", metadata=None)
        file.write(random_image("u1", 3, (16, 16)), subfiletype=1, metadata=None)
    with pytest.warns(UserWarning, match="overviews"):
        pixels, metadata = read_image(copied(tmp_path / "in.tif", "out.tif"), return_metadata=True)
    assert_array_equal(metadata.missing(pixels)[..., 2], ~valid)


@pytest.mark.parametrize(
    ("options", "bands"),
    [
        ({**RGB, "extrasamples": [0]}, "RGBL"),
        ({**RGB, "extrasamples": [0, 2]}, "RGBLA"),
        ({**GREY, "extrasamples": [0]}, "LL"),
        ({**GREY, "extrasamples": [0, 0]}, "LLL"),
        ({**GREY, "extrasamples": [0, 0, 2]}, "LLLA"),
        ({**GREY, "extrasamples": [0] * 11}, "L" * 12),
    ],
)
def test_alpha_is_only_what_the_file_calls_alpha(tiff, options, bands):
    source = tiff((5, 7, len(bands)), planarconfig="contig", **options)
    write_image(source.with_name("out.tif"), *read_image(source, return_metadata=True))
    assert read_stack(source.with_name("out.tif"))[0].bands == bands
    assert layout(source.with_name("out.tif")) == layout(source)


@pytest.mark.parametrize(("dtype", "shown"), [("f4", [0.75, 0.5]), ("i2", [-1, 6])])
def test_float_and_signed_white_is_zero_are_shown_and_stored_again(tmp_path, dtype, shown):
    stored = np.array([[0.25, 0.5] if dtype == "f4" else [0, -7]], dtype)
    tifffile.imwrite(tmp_path / "in.tif", stored, photometric="miniswhite")
    assert read_image(tmp_path / "in.tif").tolist() == [shown]
    with tifffile.TiffFile(copied(tmp_path / "in.tif", "out.tif")) as file:
        assert (file.pages[0].photometric, file.asarray().tolist()) == (0, stored.tolist())


def test_a_deep_palette_keeps_its_sixteen_bits(tmp_path):
    table = np.tile(np.arange(256, dtype="u2") * 200 + 3, (3, 1))
    tifffile.imwrite(tmp_path / "in.tif", np.uint8([[1, 255]]), colormap=table)
    assert read_image(tmp_path / "in.tif")[0, :, 0].tolist() == [203, 51003]


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_empty_tiles_hold_the_no_data_value(tmp_path, compression):
    tiles = iter([np.ones((64, 64), "u2"), *[None] * 15])
    options = {"tile": (64, 64), "compression": compression, "extratags": [(42113, "s", 0, "9")]}
    tifffile.imwrite(tmp_path / "in.tif", tiles, shape=(256, 256), dtype="u2", **options)
    assert read_image(tmp_path / "in.tif")[[0, -1], 0].tolist() == [1, 9]


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9])
@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
        {},
        {"metadata": None},
        {"compression": "zlib"},
    ],
)
def test_a_truncated_stack_is_refused_and_nothing_is_written(tiff, options, share):
    source = cut_short(tiff((6, 50, 70), **options), share)
    with pytest.raises(ValueError, match=r"cannot read .*in\.tif: .*truncated"):
        copied(source, "out.tif")
    assert list(source.parent.iterdir()) == [source]


def test_a_plane_beyond_the_budget_is_refused_before_it_is_read(tiff):
    with pytest.raises(MemoryError, match=r"in\.tif: decoding 50 × 70 × 1 values needs 7kB"):
        read_stack(tiff((6, 50, 70)), max_memory="5kB")


def test_a_mosaic_behind_a_preview_is_raw(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(random_image("u1", 3), subifds=1, metadata=None)
        file.write(random_image("u2"), photometric="cfa", metadata=None)
    with pytest.raises(ValueError, match="raw file"):
        read_stack(tmp_path / "in.tif")


@pytest.mark.parametrize("storage", [{"tile": (16, 16)}, {"rowsperstrip": 8}])
def test_lerc_keeps_its_nans(tmp_path, storage):
    values = random_image("f4", size=(20, 24))
    values[3:18, 15:19] = np.nan
    height, width = storage.get("tile", (8, 24))

    def parts():
        for top, left in product(range(0, 20, height), range(0, 24, width)):
            part = values[top : top + height, left : left + width]
            if "tile" in storage:
                part = np.pad(part, [(0, 16 - size) for size in part.shape])
            yield imagecodecs.lerc_encode(np.nan_to_num(part), masks=np.isfinite(part))

    options = {"shape": values.shape, "dtype": "f4", "compression": "lerc", **storage}
    tifffile.imwrite(tmp_path / "a.tif", parts(), **options)
    assert_array_equal(read_image(tmp_path / "a.tif"), values)


def test_a_maps_gaps_may_be_one_colour_or_transparent(tmp_path):
    pixels = np.uint8([[[0, 0, 0, 9], [0, 5, 0, 0], [7, 7, 7, 7]]])
    colour = 42112, "s", 0, '<GDALMetadata><Item name="NODATA_VALUES">0 0 0</Item></GDALMetadata>'
    tifffile.imwrite(tmp_path / "a.tif", pixels[..., :3], extratags=[*PLACE, colour], **RGB)
    tifffile.imwrite(tmp_path / "b.tif", pixels, extratags=PLACE, extrasamples=[2], **RGB)
    for name, gap in ("a.tif", 0), ("b.tif", 1):
        picture, metadata = read_image(tmp_path / name, return_metadata=True)
        assert_array_equal(metadata.missing(picture), np.indices(picture.shape)[1] == gap)


def test_a_map_of_four_bits_keeps_its_values_and_its_gaps(tmp_path):
    tags = [*PLACE, (42113, "s", 0, "15")]
    tifffile.imwrite(tmp_path / "a.tif", np.uint8([[3, 15]]), extratags=tags, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags["BitsPerSample"].overwrite(4)
        file.filehandle.seek(file.pages[0].dataoffsets[0])
        file.filehandle.write(b"\x3f")
    assert tifffile.imread(copied(tmp_path / "a.tif", "b.tif")).tolist() == [[3, 15]]
    picture, metadata = read_image(tmp_path / "a.tif", return_metadata=True)
    assert (picture.tolist(), metadata.no_data) == ([[51, 255]], 255)


def test_appended_pages_become_one_stack_when_its_axes_are_named(tmp_path):
    for page in (values := random_image("u2", size=(6, 5, 7))):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    assert len(read_stack(tmp_path / "a.tif")) == 6
    ((axes, joined),) = read_all(tmp_path / "a.tif", axes="TYX")
    assert (axes, joined.tolist()) == ("TYX", values.tolist())


@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({"imagej": True, "extratags": [(274, 3, 1, 6)]}, "the orientation tag"),
        ({"resolution": (4, 8), "resolutionunit": 1}, "the resolution without a unit"),
    ],
)
def test_a_turn_or_an_oblong_pixel_is_kept_or_named(tiff, options, lost):
    again = copied(tiff((5, 7), **options), "again.tif")
    with pytest.warns(UserWarning, match=lost):
        copied(again, "out.png")
