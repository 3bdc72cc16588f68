import subprocess

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

from sbp_vision.io import Metadata, Stack, read_stack, write_stack
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
SUFFIXES = [".png", ".gif", ".webp"]


def frames(channels=3):
    """A square that moves, in few enough colours for GIF."""
    result = np.tile(random_image("u1", 4, (10, 12)), (4, 1, 1, 1))
    result[..., 3] = 255
    for n, frame in enumerate(result):
        frame[n : n + 3, 2:5] = 0
    return result[..., :channels]


def animate(path, values, **options):
    first, *rest = map(Image.fromarray, values)
    first.save(
        path, save_all=True, append_images=rest, lossless=True, **{"duration": 50, **options}
    )
    return path


def played(path):
    with Image.open(path) as file:
        return [
            (np.array(f.convert("RGBA")).tolist(), f.info["duration"])
            for f in ImageSequence.Iterator(file)
        ], file.info.get("loop")


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("loop", [0, 3])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_frames_timing_and_loops_are_kept(tmp_path, suffix, loop, channels):
    options = {
        "duration": [40, 80, 1500, 20],
        "loop": loop,
        "disposal": 2 if suffix == ".gif" else 0,
    }
    source = animate(tmp_path / f"in{suffix}", frames(channels), **options)
    ((axes, values),) = read_all(source)
    assert (axes, values.shape) == ("TYXS", frames(channels).shape)
    output = copied(source, f"out{suffix}")
    assert_array_equal(
        read_all(output)[0][1][..., -1], values[..., -1] if channels == 3 else frames(4)[..., 3]
    )
    (before, loops), (after, kept) = played(source), played(output)
    assert ([delay for _, delay in after], kept) == ([40, 80, 1500, 20], loops)
    assert_array_equal(
        *(np.array([p for p, _ in each]) * (frames(4)[..., 3:] > 0) for each in (before, after))
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_equal_frames_are_not_merged(tmp_path, suffix):
    still = Stack(np.zeros((3, 4, 4), "u1"), "TYX", Metadata(spacing={"T": (50, "ms")}))
    write_stack(tmp_path / f"a{suffix}", still)
    assert_allclose(read_stack(tmp_path / f"a{suffix}")[0].metadata.times, [0, 0.05, 0.1, 0.15])


def test_a_gif_that_plays_once_does_so_in_other_formats(tmp_path):
    source = animate(tmp_path / "in.gif", frames())
    assert [played(copied(source, name))[1] for name in ("a.gif", "a.png")] == [None, 1]


@pytest.mark.parametrize("blend", [0, 1])
@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_png_frames_are_composed_as_ffmpeg_composes_them(tmp_path, disposal, blend):
    source = animate(tmp_path / "in.png", frames(4), disposal=disposal, blend=blend)
    ffmpeg = pytest.importorskip("imageio_ffmpeg").get_ffmpeg_exe()
    command = ffmpeg, "-v", "error", "-i", source, "-f", "rawvideo", "-pix_fmt", "rgba", "-"
    assert read_all(source)[0][1].tobytes() == subprocess.check_output(command)


def test_sixteen_bit_png_frames_keep_their_depth(tmp_path):
    values = random_image("u2", 3, (3, 5, 7))
    (tmp_path / "in.png").write_bytes(imagecodecs.apng_encode(values))
    assert_array_equal(
        imagecodecs.apng_decode(copied(tmp_path / "in.png", "out.png").read_bytes()), values
    )


def test_a_cover_picture_is_no_frame_and_is_named(tmp_path):
    source = animate(tmp_path / "in.png", frames(), default_image=True)
    with pytest.warns(UserWarning, match="cover picture"):
        assert_array_equal(read_all(copied(source, "out.png"))[0][1], frames()[1:])


def test_uneven_timing_is_named_where_one_interval_is_kept(tmp_path):
    source = animate(tmp_path / "in.png", frames(), duration=[40, 80, 40, 80])
    with pytest.warns(UserWarning, match="duration of each frame"):
        assert read_stack(copied(source, "out.tif"))[0].metadata.spacing == {"T": (0.06, "s")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_animation_cut_anywhere_is_refused(tmp_path, suffix):
    source = animate(tmp_path / f"in{suffix}", frames())
    for _ in range(40):
        with pytest.raises(ValueError, match="truncated"):
            read_all(cut_short(source, 0.95))
