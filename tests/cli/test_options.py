import math

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from sbp_vision.cli._denoise import command as _denoise
from sbp_vision.cli._options import Sigma, parse_sigma
from sbp_vision.cli._stereo import command as _stereo


@given(st.floats(0, allow_infinity=False), st.sampled_from(["", "%", " %"]))
def test_a_sigma_round_trips(value, unit):
    assert parse_sigma(f"{value}{unit}") == Sigma(value, per_cent=bool(unit))


@given(st.text() | st.text("0123456789.,e+-% nanif"))
def test_any_text_gives_a_sigma_or_our_error(text):
    try:
        sound = 0 <= parse_sigma(text).value < math.inf
    except typer.BadParameter as error:
        sound = "10%" in str(error) and str(error).isprintable()
    assert sound


@pytest.mark.parametrize("text", ["-1", "nan", "1e999", "0,1", "%", ""])
def test_what_is_no_noise_level_is_refused(text):
    with pytest.raises(typer.BadParameter):
        parse_sigma(text)


def test_the_choices_are_the_librarys():
    from sbp_vision.denoising import _options
    from sbp_vision.denoising._posterior import solvers
    from sbp_vision.stereo._matching import solvers as stereo_solvers

    assert set(_denoise.DenoisingModel.__members__) == set(solvers.MODELS)
    assert set(_denoise.NoiseLaw.__members__) == set(_options.NOISES)
    assert set(_denoise.DenoiseQuality.__members__) == set(_options.QUALITIES)
    for model in _stereo.StereoModel:
        for quality in _stereo.StereoQuality:
            assert stereo_solvers.choose_solver(model.value, "sbp", quality.value, 7).seed == 7
