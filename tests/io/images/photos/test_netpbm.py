import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from sbp_vision.io import read_disparity, read_image, write_image

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=5)
FLOATS = arrays(np.float32, SHAPES | SHAPES.map(lambda shape: (*shape, 3)))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P1\n# c\n3 1\n1 01", [[0, 255, 0]]),
        (b"P4 3 2\n\xa0\x40", [[0, 255, 0], [255, 0, 255]]),
        (b"P2\r\n# a\r\n3 # b\r\n1\r\n255\r\n7 # c\r\n08\t9\r\n", [[7, 8, 9]]),
        (b"P2 3 1 15 0 5 15", [[0, 85, 255]]),
        (b"P3 1 1 1000 1 2 1000", [[[1, 2, 1000]]]),
        (b"P5 2 1 255\n\n ", [[10, 32]]),
        (b"P5 2 1 255\r\n ", [[10, 32]]),
        (b"P5\r\n2 1\r\n255\r\n\n ", [[10, 32]]),
        (b"P5 2 1 255 \n\1\2", [[1, 2]]),
        (b"P5 2 1 255\n\n\2\n", [[10, 2]]),
        (b"P5 1 1 4095\n\x0f\x01", [[3841]]),
        (b"P7\nHEIGHT 1\nWIDTH 1\nDEPTH 2\nMAXVAL 255\nENDHDR\n\1\2", [[[1, 2]]]),
    ],
)
def test_each_spelling_gives_the_image(file_of, content, expected):
    assert read_image(file_of(content)).tolist() == expected


def test_a_twelve_bit_maximum_is_written_back(file_of, tmp_path):
    content = b"P5\n1 1\n4095\n\x0f\x01"
    write_image(tmp_path / "out.pgm", *read_image(file_of(content), return_metadata=True))
    assert (tmp_path / "out.pgm").read_bytes() == content


def test_a_small_maximum_does_not_stretch_disparities(file_of):
    assert read_disparity(file_of(b"P2 2 1 60 8 60"), scale=4).tolist() == [[2, 15]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5 1 1 255\n\1P5 1 1 255\n\2", "several images"),
        (b"P2 2 1 9 1 10", "above its stated maximum"),
        (b"P2 2 1 9 1", "truncated"),
        (b"P2 2 1 9 1 -1", "not all whole numbers"),
        (b"P5 0 1 255\n", "0 × 1"),
        (b"Pf 1 1 0\n\0\0\0\0", "byte order"),
        (b"Pf 1 1 -1\n\1\1\1\1\2\2\2\2", "damaged"),
    ],
)
def test_a_damaged_file_is_refused(file_of, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_image(file_of(content))


@given(FLOATS)
def test_pfm_round_trips_every_bit(file_of, values):
    path = file_of(b"", "out.pfm")
    write_image(path, values)
    assert_array_equal(read_image(path).view(np.uint32), values.view(np.uint32))


@given(
    FLOATS,
    st.sampled_from(["-1.0", "-0.003922", "1", "+2.5e1"]),
    st.sampled_from(["\n", "\r\n", " \n", "\r"]),
)
def test_only_the_sign_of_a_pfms_scale_counts_and_rows_go_up(file_of, values, scale, newline):
    lines = "PF" if values.ndim == 3 else "Pf", f"{values.shape[1]} {values.shape[0]}", scale, ""
    raster = values[::-1].astype("<f4" if scale.startswith("-") else ">f4").tobytes()
    assert_array_equal(read_image(file_of(newline.join(lines).encode() + raster)), values)


@given(
    st.sampled_from([b"P1", b"P2", b"P3", b"P4", b"P5", b"P6", b"Pf", b"PF"]),
    st.lists(st.sampled_from([b"1", b"2", b"-1", b"255", b"1e999", b"#", b"\r\n", b"9" * 5000])),
    st.binary(max_size=12),
)
def test_any_bytes_give_an_image_or_our_error(file_of, magic, words, raster):
    try:
        outcome = read_image(file_of(b" ".join([magic, *words, raster]))).ndim
    except ValueError as error:
        outcome = str(error).split(": ")[1][:2]  # our causes start "it" or "its"
    assert outcome in (2, 3, "it")
