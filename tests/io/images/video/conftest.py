import pytest

from tests.io.films import PICTURE, ffmpeg


@pytest.fixture
def film(tmp_path):
    def make(name, options="", inputs=PICTURE):
        done = ffmpeg(*inputs.split(), *options.split(), f"file:{tmp_path / name}")
        assert not done.returncode, done.stderr
        return tmp_path / name

    return make
