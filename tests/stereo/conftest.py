import pytest

from sbp_vision.stereo._matching.model import solve_views
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._pipeline import first_draft
from sbp_vision.stereo._recipe import shipped_recipe
from sbp_vision.stereo._survey.search import Search
from tests.stereo import naive


@pytest.fixture(scope="package")
def recipe():
    return shipped_recipe("accurate", ONE_SWEEP, 1)


@pytest.fixture(scope="package")
def draft(recipe):
    """A square before a wall, on 30 × 50 nodes, before any round of refinement."""
    views = naive.views_of(*naive.square_on_a_wall(shape=(60, 100))[:2])
    return first_draft(solve_views(views, Search(0, 20), recipe), recipe)
