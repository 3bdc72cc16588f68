import pytest

from sbp_vision.stereo._config import shipped_config
from sbp_vision.stereo._disparity_range import DisparityRange
from sbp_vision.stereo._matching.model import solve_views
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._pipeline import initial_estimate
from tests.stereo import naive


@pytest.fixture(scope="package")
def config():
    return shipped_config("accurate", ONE_SWEEP, 1)


@pytest.fixture(scope="package")
def estimate(config):
    """A square before a wall, on 30 × 50 nodes, before any round of refinement."""
    views = naive.views_of(*naive.square_on_a_wall(shape=(60, 100))[:2])
    return initial_estimate(solve_views(views, DisparityRange(0, 20), config), config)
