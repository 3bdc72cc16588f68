import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

from sbp_vision.io import read_image, read_stack, write_image
from tests.io.samples import NO_LOSSES, camera_exif, copied, cut_short

pytestmark = NO_LOSSES
heif = pytest.importorskip("pillow_heif")
RAMP = np.dstack(
    [*(np.indices((37, 51)) * 4), np.full((37, 51), 99), np.full((37, 51), 200)]
).astype("u1")


@pytest.mark.parametrize("orientation", [1, 2, 6, 8])
def test_the_image_is_turned_once_however_often_it_is_copied(tmp_path, orientation):
    picture = Image.fromarray(RAMP[..., :3])
    heif.encode(
        "RGB",
        picture.size,
        picture.tobytes(),
        tmp_path / "in.heic",
        exif=camera_exif(orientation).tobytes(),
    )
    picture.getexif()[274] = orientation
    with Image.open(copied(copied(tmp_path / "in.heic", "out.heic"), "out.png")) as result:
        assert (
            abs(
                np.float32(ImageOps.exif_transpose(result)) - ImageOps.exif_transpose(picture)
            ).mean()
            < 3
        )
        assert result.getexif().get_ifd(0x8769)[0x8827] == 3200


@pytest.mark.parametrize("image", [RAMP, RAMP[..., :3], RAMP[..., 0]])
def test_grey_colour_and_alpha_are_written(tmp_path, image):
    write_image(tmp_path / "a.heic", image)
    assert_allclose(read_image(tmp_path / "a.heic"), image, atol=4)


def test_ten_bits_and_their_transfer_curve_are_kept(tmp_path):
    deep = RAMP[..., :3] * np.uint16(257)
    curve = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9}
    heif.encode("RGB;16", (51, 37), deep.tobytes(), tmp_path / "in.heic", quality=95, **curve)
    result = heif.open_heif(copied(tmp_path / "in.heic", "out.heic"))
    assert (result.info["bit_depth"], result.info["nclx_profile"]["transfer_characteristics"]) == (
        10,
        16,
    )
    assert abs(read_image(tmp_path / "out.heic") - deep.astype(float)).mean() < 500
    with pytest.warns(UserWarning, match="HEIC colour"):
        copied(tmp_path / "in.heic", "out.png")
    with pytest.raises(ValueError, match="HEIC cannot hold 16 bits"):
        write_image(tmp_path / "a.heic", deep)


def test_every_image_is_a_series(tmp_path):
    file = heif.from_pillow(Image.fromarray(RAMP))
    file.add_from_pillow(Image.fromarray(RAMP[:20]))
    file.save(tmp_path / "in.heic", primary_index=1)
    assert [
        len(stack.pixels) for stack in read_stack(copied(tmp_path / "in.heic", "out.heic"))
    ] == [37, 20]
    assert heif.open_heif(tmp_path / "out.heic").primary_index == 1


@pytest.mark.parametrize("share", [0.1, 0.6, 0.95])
def test_a_truncated_file_is_refused(tmp_path, share):
    write_image(tmp_path / "a.heic", RAMP)
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(tmp_path / "a.heic", share))
