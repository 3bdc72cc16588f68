import numpy as np
import pytest

from sbp_vision import stereo
from sbp_vision.io import Calibration, read_image, write_depth

CALIBRATION = Calibration(100, 50, 0, 4, 3, width=8, height=6)


def test_a_png_holds_millimetres_and_zero_for_what_it_cannot(tmp_path):
    depth = [[1234.6, 65535, 70000, np.inf, np.nan]]
    with pytest.warns(UserWarning, match="1 depths are beyond the 65535 mm"):
        write_depth(tmp_path / "z.png", depth)
    assert read_image(tmp_path / "z.png").tolist() == [[1235, 65535, 0, 0, 0]]
    write_depth(tmp_path / "z.npy", depth)
    assert np.load(tmp_path / "z.npy")[0] == pytest.approx([1234.6, 65535, 70000, np.inf, np.inf])


@pytest.mark.filterwarnings("error")
def test_metres_are_doubted_only_where_they_would_be_rounded(tmp_path):
    metres = np.array([[1.4, 20, 900, np.inf, np.inf]])
    write_depth(tmp_path / "z.pfm", metres)
    write_depth(tmp_path / "z.png", [[0, 0, 1400]])
    write_depth(tmp_path / "z.png", [[np.inf]])
    with pytest.warns(UserWarning, match="median depth is 20.*metres"):
        write_depth(tmp_path / "z.png", metres)


@pytest.mark.filterwarnings("error")
def test_disparities_in_another_unit_are_doubted_and_a_crop_is_not():
    assert stereo.depth(np.full((6, 8), 10), CALIBRATION).max() == 500
    assert stereo.depth(np.full((3, 8), 10), CALIBRATION).max() == 500
    with pytest.warns(UserWarning, match="OpenCV's matchers by 16"):
        stereo.depth(np.full((6, 8), 160, np.int16), CALIBRATION)
    with pytest.warns(UserWarning, match="4 × 3 pixels .* by 0.5"):
        stereo.points(np.full((3, 4), 5), CALIBRATION)


@pytest.mark.parametrize(
    ("name", "depth", "cause"),
    [("z.jpg", [[1]], "must end in"), ("z.png", [[-1]], "negative"), ("z.png", [1], "shape")],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, name, depth, cause):
    with pytest.raises(ValueError, match=cause):
        write_depth(tmp_path / name, depth)
    assert not list(tmp_path.iterdir())
