import numpy as np
import pytest

import sbp_vision as sv


@pytest.fixture(scope="module")
def movie():
    """Nine cells, of which three brighten by half, at frame 5, and fade. The noise is about 3.3."""
    rows, columns = np.indices((96, 96))
    cells = np.hypot(rows % 32 - 16, columns % 32 - 16) <= 5
    frames, active = np.arange(11)[:, None, None], cells & (rows // 32 == columns // 32)
    rate = 4 + 6 * cells + 5 * (frames >= 5) * np.exp((5 - frames) / 3) * active
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    return active, rate, *sv.denoise(counts, axes="TYX", return_std=True)


def test_a_transient_keeps_its_height_and_its_onset(movie):
    cells, _, clean, _ = movie
    before, peak = (clean[4:6, cells].mean(1) - clean[:3, cells].mean()) / 5
    assert peak > 0.8
    assert abs(before) < 0.12


def test_the_error_bar_covers_a_transient(movie):
    cells, rate, clean, std = movie
    assert np.mean((abs(clean - rate) < 1.645 * std)[5, cells]) > 0.7
    assert std[5, cells].mean() > 1.1 * std[1, cells].mean()
