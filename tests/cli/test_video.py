import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

import sbp_vision as sv
from tests.io.films import described, ffmpeg

pytest.importorskip("av")


def encoded(frames, name, options):
    """Write grey or RGB frames with FFmpeg's own program."""
    np.rint(frames).clip(0, 255).astype(np.uint8).tofile("raw")
    layout, size = "rgb24" if frames.ndim == 4 else "gray", "{2}x{1}".format(*frames.shape)
    done = ffmpeg(
        "-f", "rawvideo", "-pix_fmt", layout, "-s", size, "-i", "raw", *options.split(), name
    )
    assert not done.returncode, done.stderr


def error(name, truth):
    return np.std(np.asarray(sv.io.read_stack(name)[0].pixels) - truth)


def planes(name, index):
    return np.array([frame[index] for frame in sv.io.read_video(name)], int)


@pytest.fixture(scope="module")
def scene():
    return np.array([data.astronaut()[60:156, 160 + t : 288 + t] for t in range(7)]) * 0.6 + 30


@pytest.fixture
def clip(cli, scene):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 25, scene.shape), 0.7, axes=(1, 2))
    encoded(scene + noise, "in.mp4", "-crf 21 -pix_fmt yuv420p")
    return "in.mp4"


@pytest.mark.parametrize("quality", ["draft", "fast"])
def test_a_codecs_noise_is_found_and_removed(cli, clip, scene, quality):
    ran = cli("denoise", clip, "-o", "out.mp4", "--quality", quality)
    assert (ran.code, ran.err) == (0, "")
    assert re.search(r"7 frames of 128 × 96 yuv420p, sigma [3-9]\S* \(estimated\)", ran.out)
    assert error("out.mp4", scene) < 0.87 * error(clip, scene)


def test_a_clean_clip_is_left_nearly_as_it_is(cli, scene):
    encoded(scene, "in.mp4", "-crf 18 -pix_fmt yuv420p")
    assert not cli("denoise", "in.mp4", "-o", "out.mp4", "--quality", "draft").code
    assert error("out.mp4", scene) < 1.1 * error("in.mp4", scene)


def test_a_strength_of_zero_leaves_those_planes_alone(cli, clip):
    options = "--codec", "ffv1", "--quality", "draft", "--strength", "0,1"
    assert not cli("denoise", clip, "-o", "out.mkv", *options).code
    assert np.array_equal(planes("out.mkv", 0), planes(clip, 0))
    assert np.std(planes("out.mkv", 1) - planes(clip, 1)) > 1


def test_the_result_does_not_depend_on_the_workers(clip):
    video = sv.io.read_video(clip)
    one, three = (sv.denoise(video, quality="draft", workers=count) for count in (1, 3))
    for first, second in zip(one, three, strict=True):
        assert all(map(np.array_equal, first, second))


def test_fields_are_separate_moments(cli):
    wide, truth = data.camera()[60:188, 130:] * 0.8 + 25, np.empty((7, 128, 160))
    for frame, field in np.ndindex(7, 2):
        truth[frame, field::2] = wide[field::2, 8 * frame + 4 * field :][:, :160]
    encoded(np.random.default_rng(0).normal(truth, 8), "in.mkv", "-vf setfield=tff -c:v ffv1")
    assert "interlaced" in cli("denoise", "in.mkv", "-o", "out.mkv").out
    assert error("out.mkv", truth) < 4.5
    assert "top" in described("out.mkv")


@pytest.mark.parametrize("output", ["out.mp4", "out.tif"])
def test_frames_takes_a_part(cli, clip, output):
    assert not cli("denoise", clip, "-o", output, "--frames", "2:5", "--quality", "draft").code
    assert len(sv.io.read_stack(output)[0].pixels) == 3


def test_options_that_do_not_fit_are_named(cli, clip, put, noisy):
    assert cli("denoise", clip, "--frames", "5:2").code == 2
    assert "is none" in cli("denoise", put("a.png", noisy), "--frames", "0:1").err
    assert "--crf has no effect" in cli("denoise", "a.png", "--crf", 20, "--quality", "draft").err
    with pytest.raises(ValueError, match=r"return_std.*as_stack"):
        sv.denoise(sv.io.read_video(clip), return_std=True)
