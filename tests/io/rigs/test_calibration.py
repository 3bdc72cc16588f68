import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbp_vision.io import Calibration, read_calibration
from tests.io.samples import CALIBRATION

EXPECTED = Calibration(1000.5, 193.001, 12.5, 30.25, 20.5, width=96, height=64, ndisp=16)
ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "cp1252",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-be",
]
POSITIVE, ANY = st.floats(1e-9, 1e9), st.floats(-1e9, 1e9)


@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    st.sampled_from(["\n", "\r\n", "\r", " \n\n", "\t# größe\n"]),
    st.sampled_from(["=", " = ", "\t=\xa0", ": "]),
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["; ", " ;", ";\n    "]),
)
def test_however_it_is_saved_it_reads_the_same(file_of, encoding, newline, equals, case, rows):
    text = case(CALIBRATION).replace("=", equals).replace("; ", rows).replace("\n", newline)
    assert read_calibration(file_of(text.encode(encoding))) == EXPECTED


@given(POSITIVE, POSITIVE, ANY, ANY, ANY)
def test_the_numbers_round_trip(file_of, focal, baseline, doffs, cx, cy):
    text = f"baseline={baseline}\ncam0=[{focal} 0 {cx}; 0 {focal} {cy}; 0 0 1]\ndoffs={doffs}\n"
    assert read_calibration(file_of(text.encode())) == Calibration(focal, baseline, doffs, cx, cy)


def test_a_missing_doffs_comes_from_the_principal_points(file_of):
    assert read_calibration(file_of(CALIBRATION.replace("doffs=12.5", "").encode())) == EXPECTED


def test_kittis_projections_give_the_baseline_in_millimetres(file_of):
    text = "P2: 7e+02 0 600 35 0 700 170 0 0 0 1 0\nP3: 700 0 600 -315 0 700 170 0 0 0 1 0"
    assert read_calibration(file_of(text.encode())) == Calibration(700, 500, 0, 600, 170)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("baseline=193.001", "", "no baseline"),
        ("193.001", "193,001", "line 4: baseline should be one number, with a point for decimals"),
        ("193.001", "nan", "line 4"),
        ("193.001", "-193", "must be positive"),
        ("; 0 0 1]", "]", "line 1: cam0 should be 9 numbers"),
        ("vmin=3", "doffs=3", "line 8: doffs is given twice"),
        ("ndisp=16", "ndisp=1.5", "whole number"),
    ],
)
def test_a_fault_is_named(file_of, old, new, cause):
    with pytest.raises(ValueError, match=rf"calib\.txt: .*{cause}"):
        read_calibration(file_of(CALIBRATION.replace(old, new).encode(), "calib.txt"))


@pytest.mark.filterwarnings("ignore:.*may be cut short")
@given(st.integers(0, len(CALIBRATION)), st.integers(0, 200), st.binary(min_size=1))
def test_any_bytes_give_a_calibration_or_our_error(file_of, start, length, noise):
    content = CALIBRATION[:start].encode() + noise + CALIBRATION[start + length :].encode()
    try:
        sound = read_calibration(file_of(content)).baseline > 0
    except ValueError as error:
        sound = str(error).split(": ")[1].startswith(("it", "line")) and str(error).isprintable()
    assert sound
