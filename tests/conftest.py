import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public datasets; tests that need it skip where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SBP_VISION_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public datasets are absent; set SBP_VISION_DATA (see data/README.md)")
    return folder
