"""The stereo matcher's training, on a few small pairs. All of it needs PyTorch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data

torch = pytest.importorskip("torch", reason="training needs PyTorch")

import sbp_vision as sv  # noqa: E402
from benchmarks._stereo_scenes import Pair  # noqa: E402
from sbp_vision.stereo._config import shipped_config, shipped_networks  # noqa: E402
from sbp_vision.stereo._constants import COST_UNIT, QUALITIES  # noqa: E402
from sbp_vision.stereo._matching import model  # noqa: E402
from sbp_vision.stereo._matching.solvers import ONE_SWEEP  # noqa: E402
from sbp_vision.stereo._pipeline import padded_range  # noqa: E402
from tests.stereo import naive  # noqa: E402
from training.stereo import ensemble, matching, planes, refinement, strips, train  # noqa: E402
from training.stereo.examples import Example  # noqa: E402
from training.stereo.pairs import cameras, rendering, textures  # noqa: E402


def example_of(left, right, truth, largest):
    visible = {"nonocc": np.arange(truth.shape[1]) >= truth}
    return Example.of(Pair("test", left, right, truth.astype("f4"), visible, largest), 1.0)


@pytest.fixture(scope="module")
def examples():
    square = example_of(*naive.square_on_a_wall(shape=(128, 200))[:3], 20)
    return [example_of(*naive.faint_floor((128, 256), contrast=0.1), 55), square]


@pytest.mark.parametrize("name", QUALITIES)
def test_a_few_steps_of_each_stage_give_weights_like_the_shipped(
    name, examples, monkeypatch, tmp_path, capsys
):
    for module in matching, refinement, planes, ensemble:
        for constant in [
            key for key in vars(module) if key.endswith("STEPS") and key != "CUE_STEPS"
        ]:
            monkeypatch.setattr(module, constant, 3)
    monkeypatch.setattr(refinement, "CASES", 2000)
    weights = train.train_quality(QUALITIES[name], examples, tmp_path, {})
    shipped = shipped_networks(name).tables
    assert {key: table.shape for key, table in weights.items()} == {
        key: table.shape for key, table in shipped.items()
    }
    assert all(np.isfinite(table).all() for table in weights.values())
    assert "loss" in capsys.readouterr().out
    train.train_quality(QUALITIES[name], examples, tmp_path, {})
    assert "loss" not in capsys.readouterr().out  # every stage came from its checkpoint


def test_the_differentiable_sweep_agrees_with_the_engine(examples, monkeypatch):
    example, config, built = examples[0], shipped_config("accurate", ONE_SWEEP, 1), []
    search, build = padded_range(example.search), model.census_mrf

    def spy(costs, origins, terms, config):
        built.append((build(costs.copy(), origins, terms, config), terms))
        return build(costs, origins, terms, config)

    monkeypatch.setattr(model, "census_mrf", spy)
    model.solve_views(example.views, search, config)
    mrf, terms = built[-1]
    case = strips.make_case(example, config.quality)
    strip = strips.cut_strip(case, np.s_[0:64, 0:128], search.low, search.labels)
    assert len(strip.truth) > 1
    assert strip.volumes.shape[1:] == mrf.costs.shape

    marginals, likelihood = sv.solve(mrf, ONE_SWEEP).marginals, 0
    for truth in strip.truth:
        sides = truth.astype(int)[..., None] + (0, 1)
        likelihood += (truth >= 0) * np.take_along_axis(marginals, sides, 2).sum(2)
    expected = -(strip.loss_weight * np.log(likelihood + 3e-4)).sum()
    tables = {"smoothness.near": torch.from_numpy(config.networks.tables["smoothness.near"])}
    loss = float(matching.strip_loss(tables, strip, torch.from_numpy(terms)))
    assert expected - 0.02 < loss < expected + 0.12  # the loss also has a sub-pixel term


def test_the_sweeps_gradient_is_that_of_its_loss():
    rng = np.random.default_rng(0)
    volumes = rng.integers(0, 60, (2, 5, 6, 32), np.uint8)
    truth = np.stack([rng.integers(0, 14, (5, 6)), rng.choice([-1, 20, 21], (5, 6))]).astype("f4")
    truth[truth >= 0] += 0.5
    volumes[..., 1::2] = volumes[..., ::2]
    shares = torch.full((2, 5, 6), COST_UNIT / 4, requires_grad=True)
    steps = torch.tensor(rng.uniform(0.2, 0.6, (2, 2, 5, 6)).cumsum(1), dtype=torch.float32)
    steps.requires_grad_()

    def loss(shares, steps):
        return matching.sweep_loss(volumes, shares, steps, truth, np.ones((5, 6), "f4"), None)

    loss(shares, steps).backward()
    with torch.no_grad():
        by_shares = (loss(shares + 1e-3, steps) - loss(shares - 1e-3, steps)) / 2e-3
        by_steps = (loss(shares, steps + 0.02) - loss(shares, steps - 0.02)) / 0.04
    assert_allclose(
        [shares.grad.sum(), steps.grad.sum()], [by_shares, by_steps], rtol=0.1, atol=0.05
    )


def test_a_rendered_pair_matches_at_its_ground_truth():
    random = np.random.default_rng(2)
    pair = rendering.render(textures.make_textures([data.coffee()]), random)
    pair = cameras.photographed(pair, random, True, False)
    found = sv.match_stereo(pair.left, pair.right, max_disparity=pair.max_disparity).disparity
    assert np.median(abs(found - pair.truth)[pair.masks["nonocc"]]) < 0.3
