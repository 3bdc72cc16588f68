import os
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sbp_vision.io import Metadata, Stack, identify, read_stack, write_stack
from tests.io.films import PICTURE, TONE, ffmpeg
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
pytest.importorskip("av")


def times(path):
    return read_stack(path)[0].metadata.times


def sound(path):
    return ffmpeg("-i", path, "-map", "0:a", "-c", "copy", "-f", "md5", "-").stdout


@pytest.mark.parametrize(
    ("name", "options", "stated"),
    [
        ("a.mp4", "-pix_fmt yuv420p", "h264 (High) "),
        (
            "a.mp4",
            "-vf scale=out_color_matrix=bt709,setparams=colorspace=bt709 -pix_fmt yuv420p",
            "bt709",
        ),
        ("a.mp4", "-vf scale=63:47,setsar=4/3 -pix_fmt yuv444p", "SAR 4:3"),
        (
            "a.mov",
            "-c:v libx265 -pix_fmt yuv420p10le "
            "-vf setparams=color_primaries=bt2020:color_trc=arib-std-b67",
            "bt2020/arib-std-b67",
        ),
        ("a.mov", "-c:v prores_ks -pix_fmt yuv422p10le", "prores"),
        ("a.avi", "-c:v mjpeg -q:v 2", "(pc"),
        ("a.mkv", "-c:v libx264", "h264"),
        ("a.webm", "-pix_fmt yuv420p", "vp9"),
    ],
)
def test_frames_colours_and_rate_are_kept(film, name, options, stated):
    source = film(name, options)
    output = copied(source, f"out{source.suffix}")
    ((axes, before),), ((_, after),) = read_all(source), read_all(output)
    assert (axes, len(before), after.dtype) == ("TYXS", 12, before.dtype)
    assert abs(after - before.astype(float)).mean() < 0.008 * np.iinfo(before.dtype).max
    assert_allclose(times(output), np.arange(13) * 1001 / 30000)
    assert stated in ffmpeg("-i", output).stderr


@pytest.mark.parametrize("suffix", [".mkv", ".avi"])
@pytest.mark.parametrize(
    ("dtype", "channels"), [("u1", 0), ("u2", 0), ("u1", 3), ("u2", 3), ("u1", 4)]
)
def test_frames_from_elsewhere_are_lossless_where_the_container_allows(
    tmp_path, suffix, dtype, channels
):
    values = random_image(dtype, channels, (3, 17, 21))
    write_stack(
        tmp_path / f"a{suffix}",
        Stack(values, "TYXS"[: values.ndim], Metadata(spacing={"T": (80, "ms")})),
    )
    assert_array_equal(read_all(tmp_path / f"a{suffix}")[0][1], values, strict=True)
    assert_allclose(times(tmp_path / f"a{suffix}"), [0, 0.08, 0.16, 0.24])


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".webm"])
def test_uneven_timing_is_kept(tmp_path, suffix):
    moments = 0, 0.03, 0.1, 0.125, 0.9, 1.5
    write_stack(
        tmp_path / f"a{suffix}",
        Stack(random_image("u1", 3, (5, 16, 16)), "TYXS", Metadata(times=moments)),
    )
    assert_allclose(times(copied(tmp_path / f"a{suffix}", f"b{suffix}")), moments, atol=1e-3)


def test_every_sound_track_is_copied_and_stays_in_step(film):
    source = film(
        "a.mp4",
        "-map 0 -map 1 -map 2 -fps_mode passthrough",
        f"-itsoffset 0.2 {PICTURE} {TONE} {TONE}",
    )
    output = copied(source, "out.mp4")
    assert sound(output) == sound(source) != ""
    delays = [read_stack(path)[0].metadata.native["_video"].delay for path in (source, output)]
    assert list(map(float, delays)) == pytest.approx([0.2, 0.2], abs=0.005)
    with pytest.warns(UserWarning, match="the sound"):
        copied(source, "out.png")


def test_sound_that_the_container_cannot_hold_is_converted(film):
    output = copied(film("a.avi", "-c:a pcm_s16le", f"{PICTURE} {TONE}"), "out.webm")
    assert "Audio: opus" in ffmpeg("-i", output).stderr


@pytest.mark.parametrize("name", ["a.mts", "a.mpg", "a.wmv", "a.flv", "a.y4m"])
def test_older_containers_are_read_and_become_mp4(film, name):
    source = film(name, "-pix_fmt yuv420p")
    assert (identify(source).is_video, identify(source).suffix) == (True, ".mp4")
    assert len(read_all(copied(source, "out.mp4"))[0][1]) == 12


def test_a_phones_turned_video_is_upright(film):
    flat = film("a.mp4")
    source = film("b.mp4", "-c copy", f"-display_rotation 90 -i {flat}")
    after = read_all(copied(source, "out.mp4"))[0][1]
    assert abs(after - np.rot90(read_all(flat)[0][1], 1, (1, 2)).astype(float)).mean() < 2


def test_frames_can_be_read_in_any_order(film):
    (stack,) = read_stack(film("a.mp4"))
    assert_array_equal(
        [stack.pixels[n] for n in (7, 2, 11, 0)], np.asarray(stack.pixels)[[7, 2, 11, 0]]
    )


def test_names_and_tags_stay_text(film, tmp_path, monkeypatch):
    title = "$(x);-y\n[error] Stream #0:1: Audio: aac"
    ffmpeg(*PICTURE.split(), "-metadata", f"title={title}", tmp_path / "a.mkv")
    monkeypatch.chdir(tmp_path)
    os.rename("a.mkv", "-i concat:%d 'x'.mkv")
    write_stack("pipe:1.mkv", read_stack("-i concat:%d 'x'.mkv"))
    assert "$(x)\\;-y\\\n[error]" in ffmpeg("-i", "file:pipe:1.mkv", "-f", "ffmetadata", "-").stdout


@pytest.mark.parametrize("share", [0.05, 0.6, 0.9])
@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", ""), ("a.mp4", "-movflags +faststart"), ("a.mkv", ""), ("a.avi", "")],
)
def test_a_truncated_video_is_refused(film, name, options, share):
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(film(name, options), share))


def test_a_frame_beyond_the_budget_is_refused(film):
    with pytest.raises(MemoryError, match="48 × 64 × 3"):
        read_stack(film("a.mp4"), max_memory="1kB")


def test_sound_alone_is_no_video(film):
    with pytest.raises(ValueError, match="holds no video"):
        read_stack(film("a.mp4", "", TONE))


def test_a_failure_of_the_frames_leaves_no_file(tmp_path):
    stack = Stack(random_image("u1", 3, (5, 16, 16)), "TYXS", Metadata(spacing={"T": (1, "s")}))
    with pytest.raises(ValueError, match="planes end after 2"):
        write_stack(tmp_path / "a.mp4", stack.with_planes(stack.pixels[:2]))
    assert not os.listdir(tmp_path)


def test_each_stream_keeps_its_own_tags(film):
    tags = "-metadata:s:v title=Seen -metadata:s:a:0 language=deu -metadata:s:a:1 language=fra"
    source = film("a.mkv", f"-map 0 -map 1 -map 1 {tags}", f"{PICTURE} {TONE}")
    described = ffmpeg("-i", copied(source, "b.mkv")).stderr
    assert re.findall(r"Seen|deu|fra(?=\))", described) == ["Seen", "deu", "fra"]


def test_light_levels_that_new_frames_lack_are_named(film):
    source = film("a.mp4", "-c:v libx265 -pix_fmt yuv420p10le -x265-params max-cll=1000,400")
    with pytest.warns(UserWarning, match="no place for the HDR metadata"):
        copied(source, "b.mp4")
