"""The denoiser's training, on a few small images. All of it needs PyTorch and PyAV."""

import cv2
import numpy as np
import pytest
from skimage import data

from sbp_vision.denoising._noise.spectrum import RINGS
from sbp_vision.denoising._weights import WEIGHTS
from training._provenance import provenance

torch = pytest.importorskip("torch", reason="training needs PyTorch")
pytest.importorskip("av", reason="training needs PyAV")

from training import denoising  # noqa: E402
from training.denoising import cpu, fit_estimator, fit_potentials, mixture, run, samples, scenes  # noqa: E402


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    (root / scenes.FOLDER).mkdir(parents=True)
    for name, image in ("cat", data.chelsea()), (scenes._HELD_OUT[0], data.coffee()):
        cv2.imwrite(str(root / scenes.FOLDER / f"{name}.png"), image)
    return root


@pytest.fixture(scope="module")
def drawn(folder):
    return scenes.Scenes(folder, held_out=True)


@pytest.mark.parametrize("sensor", mixture._WEIGHTS, ids=lambda sensor: sensor.__name__)
def test_each_sensor_adds_noise_and_keeps_the_mean(drawn, sensor):
    rng = np.random.default_rng(0)
    for channels, weight in zip((1, 3), mixture._WEIGHTS[sensor], strict=True):
        if weight:
            shots = [sensor(drawn, rng, 64, channels) for _ in range(5)]
            assert {part.shape for shot in shots for part in shot} == {(64, 64, channels)}
            noise = np.array([noisy - clean for noisy, clean in shots])
            assert noise.std() > 1
            assert abs(noise.mean()) < 0.2 * noise.std()


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize("channels", [1, 3])
def test_training_computes_what_the_package_does(channels, deep):
    """From a noisy image to the posterior: the U-Nets, and Gaussian BP against the real engine."""
    from sbp_vision.denoising._posterior import guided
    from sbp_vision.denoising._posterior.solvers import ONE_SWEEP

    networks = fit_potentials.Denoiser(fit_potentials.through_mrf)
    for name, network in networks.items():
        with np.load(WEIGHTS / f"{name}.npz") as arrays:
            for key, weight in network.weights.items():
                stored = torch.from_numpy(arrays[key]).float()
                weight.data[:] = stored.movedim(3, 0) if stored.ndim == 4 else stored
                np.testing.assert_allclose(networks.arrays(name)[key], arrays[key], atol=1e-3)
    clean = samples.channels_first(data.chelsea()[80:144, 130:226, :channels]) / 20
    levels = clean + np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    noisy = guided.NoisyLevels(levels, np.ones((channels, RINGS), np.float32))
    grids = guided.GuidedGrids(noisy, deep, 1)
    moments = grids.infer(ONE_SWEEP)

    pilot = samples.pilot_estimate(levels, noisy.spectra, None, 1)
    means, log_bars = [], []
    for name in list(networks)[:channels]:
        batch = fit_potentials.collate([samples._sample(pilot, clean, 1)], name)
        with torch.no_grad():
            mean, log_bar = networks.infer(name, batch, 1, int(deep), torch.float32)
        means += [*mean[0].numpy()]
        log_bars += [*log_bar[0].numpy()]
    expected = samples.mix(pilot.to_levels, pilot.planes + np.array(means))
    assert np.std(grids.mean(moments) - expected) < 0.01  # σ; the pilot's own error is 0.3
    bars = np.sqrt(samples.mix(pilot.to_levels**2, np.exp(2 * np.array(log_bars))))
    assert np.median(np.abs(np.log(grids.std(moments) / bars))) < 0.1


@pytest.mark.parametrize("read_out", [fit_potentials.through_mrf, fit_potentials.directly])
def test_the_unets_learn_and_resume(monkeypatch, drawn, tmp_path, read_out):
    for name, value in {"_WARM_UP": 1, "_GREY": 1, "_COLOUR": 1, "_DEEP": 1}.items():
        monkeypatch.setattr(fit_potentials, name, value)

    def fit(rounds, name):
        schedule = fit_potentials.Schedule(rounds, steps=6, held_out=4)
        networks, scores = fit_potentials.fit(drawn, drawn, read_out, schedule, tmp_path / name)
        return networks.arrays("luma"), np.mean(list(scores["luma"].values()))

    (_, untrained), (weights, trained) = fit(0, "none.pt"), fit(2, "some.pt")
    assert trained > untrained
    monkeypatch.delattr(fit_potentials, "_fit_round")
    np.testing.assert_equal(fit(2, "some.pt")[0], weights)


def test_the_estimator_learns_and_keeps_its_examples(monkeypatch, drawn, tmp_path):
    def loss(steps):
        schedule = fit_estimator.Schedule(shards=1, shard=24, steps=steps)
        network, _ = fit_estimator.fit(drawn, drawn, schedule, tmp_path, {})
        (shard,) = tmp_path.glob("*-1.pt")
        return network.losses(torch.load(shard)).spectra.mean().item()

    untrained = loss(0)
    monkeypatch.setattr(fit_estimator.torch, "save", None)
    assert loss(40) < 0.8 * untrained


def test_a_run_writes_each_weight_file_with_its_record(monkeypatch, folder, tmp_path):
    brief = fit_potentials.Schedule(rounds=1, steps=1, held_out=2)
    changes = {"WEIGHTS": tmp_path, "BASELINE_WEIGHTS": tmp_path / "baseline"}
    changes |= {
        "_SHIPPED": brief,
        "_COMPARED": brief,
        "_ESTIMATOR": fit_estimator.Schedule(1, 4, 1),
    }
    for name, value in changes.items():
        monkeypatch.setattr(run, name, value)
    monkeypatch.setattr(cpu, "use_one_core", lambda: None)  # its settings would outlast the test
    denoising.main(folder, tmp_path)
    assert {path.name for path in tmp_path.glob("*.npz")} == {
        path.name for path in WEIGHTS.glob("*.npz")
    }
    assert len(list((tmp_path / "baseline").iterdir())) == 4
    for path in tmp_path.rglob("*.npz"):
        record = provenance(path)
        assert record["command"] == "python -m training denoising"
        assert f"sha256 {scenes.FOLDER}" in record
        assert any(name.startswith("held-out") for name in record)
