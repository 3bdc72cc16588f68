import numpy as np
import pytest

from tests.denoising.naive import add_noise


@pytest.fixture(scope="session")
def pan(grey):
    """Seven clean frames from a moving camera."""
    return np.array([grey[40 + t : 104 + t, 30 + 2 * t : 110 + 2 * t] for t in range(7)], "f4")


@pytest.fixture(scope="session")
def video(pan):
    """The same with noise of σ = 20."""
    noisy = add_noise(pan, 20)
    noisy.flags.writeable = False
    return noisy


@pytest.fixture(scope="session")
def hyperstack():
    """TZCYX, small and noisy."""
    return add_noise(np.indices((4, 3, 2, 16, 20)).sum(0) * 3 + 100, 10).astype(np.uint16)
