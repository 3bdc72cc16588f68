"""OME-TIFF files that were renamed, or that belong to a set."""

import numpy as np
import pytest
import tifffile

from sbp_vision.cli._app import run
from sbp_vision.io import companion_files, read_image, read_stack
from tests.io.samples import read_all

pytestmark = pytest.mark.filterwarnings("ignore:its planes lie in several files")


def ome(content, identity=None):
    own = f' UUID="urn:uuid:{identity}"' if identity else ""
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}"{own}>{content}</OME>'


def position(number, *places):
    """Describe a series whose planes lie at these pairs of a file's stem and a page."""
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{stem}.ome.tif">urn:uuid:{stem}</UUID></TiffData>'
        for t, (stem, page) in enumerate(places)
    )
    return (
        f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" '
        f'Type="uint8" SizeX="7" SizeY="5" SizeC="1" SizeZ="1" SizeT="{len(places)}" '
        f'PhysicalSizeX="5.2"><Channel ID="Channel:{number}"/>{planes}</Pixels></Image>'
    )


def save(path, values, description):
    pages = np.multiply.outer(np.uint8(values), np.ones((5, 7), "u1"))
    tifffile.imwrite(path, pages, description=description, metadata=None, photometric="minisblack")
    return path


def firsts(path):
    return [values[..., 0, 0].tolist() for _, values in read_all(path)]


@pytest.mark.parametrize("has_original", [False, True])
def test_a_renamed_file_is_read_whole_and_from_itself(tmp_path, has_original):
    text = ome(position(0, ("old", 0), ("old", 2)) + position(1, ("old", 1), ("old", 3)))
    if has_original:
        save(tmp_path / "old.ome.tif", [9] * 4, text)
    path = save(tmp_path / "new.ome.tif", [1, 2, 3, 4], text)
    assert (firsts(path), companion_files(path)) == ([[1, 3], [2, 4]], [])
    assert read_stack(path)[1].metadata.spacing == {"X": (5.2, "µm")}


@pytest.mark.parametrize("prefix", ["", "renamed_"])
def test_any_file_of_a_set_gives_the_whole_and_a_folder_gives_it_once(tmp_path, prefix):
    master = ome(position(0, ("a", 0), ("b", 0)) + position(1, ("c", 0), ("d", 0)), "a")
    pointer = '<BinaryOnly MetadataFile="a.ome.tif" UUID="urn:uuid:a"/>'
    paths = [
        save(tmp_path / f"{prefix}{stem}.ome.tif", [n], ome(pointer, stem) if n else master)
        for n, stem in enumerate("abcd")
    ]
    assert firsts(paths[0]) == firsts(paths[2]) == [[0, 1], [2, 3]]
    assert read_image(paths[2])[0, 0] == 2
    assert run(["denoise", str(tmp_path), "-o", str(tmp_path / "out"), "--sigma", "0"]) == 0
    assert list(map(firsts, (tmp_path / "out").iterdir())) == [[[0, 1], [2, 3]]]
    assert run(["denoise", str(paths[0]), "-o", str(paths[1])]) == 1


def test_an_incomplete_set_keeps_its_pages_and_its_pixel_size(tmp_path):
    text = ome(position(0, ("a", 0), ("a", 1)) + position(1, ("b", 0), ("b", 1)))
    with pytest.warns(UserWarning, match="planes that are not there"):
        (stack,) = read_stack(save(tmp_path / "a.ome.tif", [1, 2], text))
    assert (stack.pixels.shape, stack.metadata.spacing) == ((2, 5, 7), {"X": (5.2, "µm")})


def test_pages_that_the_description_does_not_count_are_still_read(tmp_path):
    path = save(tmp_path / "a.ome.tif", [1, 2, 3], ome(position(0, ("a", 0), ("a", 1))))
    assert firsts(path) == [[1, 2], 3]
    path = save(tmp_path / "b.tif", [1, 2, 3], "ImageJ=1.53\nimages=2\nframes=2\n")
    with pytest.warns(UserWarning, match="does not account for every page"):
        assert firsts(path) == [[1, 2, 3]]
