import os
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sbp_vision.io import read_stack, read_video, write_video
from tests.io.films import PICTURE, TONE, described, ffmpeg
from tests.io.samples import NO_LOSSES, cut_short

pytestmark = NO_LOSSES
av = pytest.importorskip("av")
LONG = "-f lavfi -i testsrc2=64x48:25:d=2"


def rewritten(source, name, frames=None, **options):
    write_video(source.parent / name, read_video(source, frames=frames), **options)
    return source.parent / name


def starts(path):
    with av.open(str(path)) as file:
        return {each.type: float(each.start_time * each.time_base) for each in file.streams}


@pytest.mark.parametrize(
    ("given", "planar"),
    [
        ("yuv410p", "yuv410p"),
        ("yuv422p10le", "yuv422p10le"),
        ("yuva420p", "yuva420p"),
        ("gray12le", "gray12le"),
        ("bgr0", "gbrp"),
    ],
)
def test_a_lossless_video_keeps_every_code(film, given, planar):
    source = film("a.mkv", f"-vf format=rgba,colorchannelmixer=aa=0.5 -c:v ffv1 -pix_fmt {given}")
    before, after = read_video(source), read_video(rewritten(source, "b.mkv"))
    assert before.pixel_format == after.pixel_format == planar
    for one, two in zip(before, after, strict=True):
        for planes in zip(one, two, strict=True):
            assert_array_equal(*planes, strict=True)


@pytest.mark.parametrize("kind", ["yuv420p", "gray"])
def test_codes_beyond_black_and_white_stay(film, kind):
    def extremes(frames):
        for luma, *rest in frames:
            luma[:, :32], luma[:, 32:] = 6, 250
            yield luma, *rest

    source = film("a.mkv", f"-vf format={kind},setparams=range=tv -c:v ffv1")
    write_video(output := source.with_name("b.mp4"), read_video(source).with_frames(extremes))
    assert_allclose(next(iter(read_video(output)))[0][20, [5, 60]], [6, 250], atol=1)
    assert "(pc" not in described(output)
    assert not re.search("smpte170m|bt470|bt709", described(output))


@pytest.mark.parametrize(
    ("name", "options", "stated"),
    [
        ("a.mp4", "-vf setfield=tff -flags +ildct -pix_fmt yuv420p", "top"),
        ("a.mkv", "-vf setfield=bff -c:v ffv1 -pix_fmt gray", "bottom"),
        ("a.mp4", "-vf scale=63:47,setsar=4/3 -pix_fmt yuv444p", "SAR 4:3"),
        ("a.avi", "-c:v mjpeg", "(pc"),
        ("a.mov", "-vf setparams=color_trc=smpte2084 -pix_fmt yuv422p10le", "smpte2084"),
        ("a.mov", "-timecode 01:02:03:04", "01:02:03:04"),
    ],
)
def test_tags_are_kept(film, name, options, stated):
    source = film(name, options)
    assert read_video(source).is_interlaced == ("setfield" in options)
    assert stated in described(rewritten(source, f"b{source.suffix}"))


@pytest.mark.parametrize("name", ["b.mp4", "b.avi"])
def test_a_turned_video_is_shown_the_same_way_up(film, name):
    source = film("turned.mp4", "-c copy", f"-display_rotation 90 -i {film('a.mp4')}")
    before, after = (np.asarray(read_stack(p)[0].pixels) for p in (source, rewritten(source, name)))
    assert abs(after - before.astype(float)).mean() < 2


@pytest.mark.parametrize("name", ["a.mts", "a.mpg"])
def test_a_picture_that_starts_after_its_sound_still_does(film, name):
    source = film(name, "-fps_mode passthrough", f"-itsoffset 0.3 {PICTURE} {TONE}")
    before, after = starts(source), starts(rewritten(source, "b.mkv"))
    lag = before["video"] - before["audio"]
    assert lag > 0.25
    assert after["video"] - after["audio"] == pytest.approx(lag, abs=0.003)


def test_recordings_that_were_joined_run_on(film):
    source = film("a.mts", "", f"{LONG} -f lavfi -i sine=d=2")
    source.write_bytes(source.read_bytes() * 2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*damaged")  # the packets' counter jumps at the joint
        times = read_stack(rewritten(source, "b.mp4"))[0].metadata.times
    assert_allclose(times, np.arange(101) / 25, atol=1e-3)


def test_a_part_has_its_own_frames_and_sound(film):
    source = film("a.mkv", "-c:v ffv1 -c:a pcm_s16le", f"{LONG} -f lavfi -i sine=d=2")
    part = rewritten(source, "b.mkv", slice(20, 30))
    assert_array_equal([x[0] for x in read_video(part)], [x[0] for x in read_video(source)][20:30])
    with av.open(str(part)) as file:
        assert file.duration / 1e6 == pytest.approx(0.4, abs=0.03)
    with pytest.raises(ValueError, match="it has 50 frames"):
        rewritten(source, "c.mkv", slice(60, None))


def test_a_clip_that_was_trimmed_by_copying_is_read_without_complaint(film):
    whole = film("a.mp4", "-x264-params open-gop=1:keyint=12:scenecut=0:b-adapt=0", LONG)
    assert len(list(read_video(film("b.mkv", "-t 0.9 -c copy", f"-ss 0.6 -i {whole}")))) > 20


@pytest.mark.parametrize("name", ["a.y4m", "a.ogv", "a.mts", "a.flv"])
def test_a_clip_that_breaks_off_is_named(film, name):
    whole = film(name, "-pix_fmt yuv420p", LONG)
    count = len(list(read_video(whole)))
    with pytest.warns(UserWarning, match="cut short"):
        assert 0 < len(list(read_video(cut_short(whole, 0.9)))) <= count


def test_subtitles_are_converted_and_a_track_that_cannot_be_held_is_named(film, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nHello\n")
    source = film("a.mkv", "-map 0 -map 1 -map 2", f"{PICTURE} {TONE} -i {tmp_path / 'a.srt'}")
    text = ffmpeg("-i", rewritten(source, "b.mp4"), "-f", "srt", "-").stdout
    assert re.search(r"00,1\d\d --> 00:00:00,3\d\d\s+.*Hello", text)
    with pytest.warns(UserWarning, match="the subtitle track 2"):
        assert "Audio" in described(rewritten(source, "b.avi"))


def test_sound_in_an_unknown_codec_is_named_and_the_rest_is_kept(film):
    source = film("a.mov", "-map 0 -map 1 -map 1 -c:a:1 pcm_s24le", f"{PICTURE} {TONE}")
    source.write_bytes(source.read_bytes().replace(b"in24", b"zzzz"))
    with pytest.warns(UserWarning, match="the sound track 2"):
        assert described(rewritten(source, "b.mov")).count("Audio:") == 1


def test_the_codec_and_its_quality_can_be_chosen(film):
    source = film("a.mp4", "", LONG)
    sizes = [rewritten(source, "b.mp4", crf=crf).stat().st_size for crf in (10, 35)]
    assert sizes[0] > 1.3 * sizes[1]
    assert "ffv1" in described(rewritten(source, "b.mkv", codec="ffv1"))
    for wishes in {"codec": "ffv1"}, {"crf": 60}, {"preset": "quick"}:
        with pytest.raises(ValueError, match=f"c.mp4.*{next(iter(wishes))}"):
            rewritten(source, "c.mp4", **wishes)


def test_too_few_frames_leave_no_file(film, tmp_path):
    video = read_video(film("a.mp4")).with_frames(lambda frames: list(frames)[:5])
    with pytest.raises(ValueError, match="fewer frames"):
        write_video(tmp_path / "b.mp4", video)
    assert os.listdir(tmp_path) == ["a.mp4"]


@pytest.mark.parametrize("name", ["b.mp4", "b.mkv"])
def test_a_write_that_fails_is_an_error_and_leaves_no_file(film, tmp_path, name):
    resource, video = pytest.importorskip("resource"), read_video(film("a.mp4", "", LONG))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"cannot write .*{name}"):
            write_video(tmp_path / name, video)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == ["a.mp4"]


def test_vp9_keeps_its_subsampling_at_an_odd_size(film):
    source = film("a.webm", "-vf scale=63:47 -pix_fmt yuv420p -cpu-used 8")
    before, after = read_video(source), read_video(rewritten(source, "b.webm"))
    assert after.pixel_format == "yuv420p"
    for one, two in zip(next(iter(before)), next(iter(after)), strict=True):
        assert np.abs(one.astype(int) - two).mean() < 2


def test_a_later_part_names_the_timecode_that_it_loses(film):
    source = film("a.mov", "-timecode 01:02:03:04")
    with pytest.warns(UserWarning, match="the timecode is left out"):
        assert "01:02:03" not in described(rewritten(source, "b.mov", slice(2, None)))
