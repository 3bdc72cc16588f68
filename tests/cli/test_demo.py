import csv
import re
from pathlib import Path

import pytest

from sbp_vision.cli._demo.job import _race_side
from sbp_vision.io import read_image, read_scene


def test_the_demo_draws_good_results_and_leaves_usable_samples(cli):
    ran = cli("demo")
    assert (ran.code, ran.err) == (0, "")
    folder = Path("output/demo")
    for name in "denoising", "disparity", "flow", "mse_vs_time":
        assert read_image(folder / f"{name}.png").std() > 10
    assert float(re.search(r"(\S+) dB after", ran.out)[1]) > 29
    assert float(re.search(r"bad pixels (\S+)%", ran.out)[1]) < 12
    assert float(re.search(r"flow.png  bad pixels (\S+)%", ran.out)[1]) < 17
    rows = csv.DictReader((folder / "mse_vs_time.csv").read_text("utf-8").splitlines())
    last = {row["solver"]: float(row["mse"]) for row in rows}
    assert max(last["BP"], last["SBP"]) < 0.007  # the noise alone gives 0.009
    assert last["BP with the paper's O(L²) update"] == pytest.approx(last["BP"], rel=1e-3)
    assert read_scene(folder / "samples/motorcycle").calibration.width == 741


def test_the_race_shrinks_to_the_memory_that_it_may_use():
    assert [_race_side(200, limit) for limit in (None, 10**9, 450 * 10**6)] == [200, 200, 151]
    with pytest.raises(ValueError, match="--max-memory 55MB"):
        _race_side(200, 54 * 10**6)
