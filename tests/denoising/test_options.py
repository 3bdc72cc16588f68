import numpy as np
import pytest

import sbp_vision as sv

pytestmark = pytest.mark.filterwarnings("error")
POTTS_BEST = {"model": "potts", "solver": "bp", "quality": "best"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (POTTS_BEST, "quality='best'"),
        ({**POTTS_BEST, "axes": "TYX"}, "quality='best'"),
        ({"seed": 3}, "seed=3"),
        ({"seed": 3, "solver": sv.SBP(iterations=1)}, "seed=3"),
        ({"sigma": 0, "noise": "poisson"}, "sigma=0"),
    ],
)
def test_an_option_without_effect_warns_once_at_the_callers_line(noisy, options, words):
    image = noisy[None, :9, :9] if "axes" in options else noisy[:9, :9]
    with pytest.warns(UserWarning, match=f"{words} has no effect") as caught:
        sv.denoise(image, **options)
    assert [each.filename for each in caught] == [__file__]


def test_streaming_warns_too():
    with pytest.warns(UserWarning, match="quality='best' has no effect"):
        sv.denoising.denoise_planes([], axes="CYX", **POTTS_BEST)


def test_options_that_have_an_effect_do_not_warn(noisy):
    first, second = (sv.denoise(noisy[:9, :9], 20, solver="sbp", seed=seed) for seed in (1, 2))
    assert not np.array_equal(first, second)
    assert list(sv.denoising.denoise_planes([], axes="TYX", **POTTS_BEST)) == []
