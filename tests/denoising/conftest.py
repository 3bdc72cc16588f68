import pytest
from skimage import data

from tests.denoising.naive import add_noise, to_bytes


def _frozen(array):
    array.flags.writeable = False  # so that every test shows that inputs are not changed
    return array


@pytest.fixture(scope="session")
def grey():
    return _frozen(data.camera()[60:252, 150:374])


@pytest.fixture(scope="session")
def colour():
    return _frozen(data.astronaut()[30:222, 130:322])


@pytest.fixture(scope="session")
def noisy(grey):
    """A small uint8 image with noise of σ = 20."""
    return _frozen(to_bytes(add_noise(grey[40:112, 40:136], 20)))
