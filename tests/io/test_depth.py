import numpy as np
import pytest

from sbp_vision.io import read_image, write_depth


def test_a_png_holds_millimetres_and_zero_for_what_it_cannot(tmp_path):
    depth = [[1234.6, 65535, 70000, np.inf, np.nan]]
    with pytest.warns(UserWarning, match="1 depths are beyond the 65535 mm"):
        write_depth(tmp_path / "z.png", depth)
    assert read_image(tmp_path / "z.png").tolist() == [[1235, 65535, 0, 0, 0]]
    write_depth(tmp_path / "z.npy", depth)
    assert np.load(tmp_path / "z.npy")[0] == pytest.approx([1234.6, 65535, 70000, np.inf, np.inf])


@pytest.mark.parametrize(
    ("name", "depth", "cause"),
    [("z.jpg", [[1]], "must end in"), ("z.png", [[-1]], "negative"), ("z.png", [1], "shape")],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, name, depth, cause):
    with pytest.raises(ValueError, match=cause):
        write_depth(tmp_path / name, depth)
    assert not list(tmp_path.iterdir())
