"""The noise estimator: an MLP with attention pooling, which tells noise from an image's texture.

It scores how well each block shows the noise, and averages the blocks' features by those scores:
over the whole image, and around each knot of the noise level function. Its last layers predict a
correction to those averages. If it finds the noise uneven, a second head predicts each block's own
level. `training.denoising` runs these same functions on tensors to train them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .blocks import EstimatorInput
from .spectrum import RINGS

#: Applies the named linear layer to the last axis.
Layer = Callable[[str, Any], Any]

_LEVEL_RINGS = slice(1, RINGS - 1)


class EstimatorOutput(NamedTuple):
    """Logs of amplitudes, each with a leading axis of images."""

    spectra: Any  # [3, RINGS]
    curve: Any  # [KNOTS]
    #: The log odds that the noise is white, and equally strong in all channels and everywhere.
    whiteness: Any
    #: The log odds that its level varies across the frame, beyond what brightness explains.
    unevenness: Any
    #: The hidden layers of each block and of the image, for `predict_levels`.
    blocks: Any
    image: Any


def predict_noise(inputs: EstimatorInput, layer: Layer, xp: Any) -> EstimatorOutput:
    """`xp` is NumPy or PyTorch."""

    def rectified(name: str, *parts: Any) -> Any:
        return layer(name, xp.concatenate(parts, axis=-1)).clip(0)

    first = layer("block1", inputs.features).clip(0)
    context = first.mean(1)
    second = (layer("block2", first) + layer("context", context)[:, None]).clip(0)
    scores = xp.exp(layer("score", second)[..., 0].clip(-20, 20))
    weights = xp.concatenate([scores[..., None], inputs.weights * scores[..., None]], axis=-1)
    weights = weights / weights.sum(1)[:, None]
    quiet = xp.einsum("pn,pnf->pf", weights[..., 0], inputs.features)
    pooled = xp.einsum("pnk,pnf->pkf", weights, second)

    strengths = (weights[..., 1:] * inputs.strengths).sum(1)
    strengths = strengths - strengths.mean(1)[:, None]
    knots = rectified("knot", pooled[:, 1:], strengths[..., None], inputs.knots)

    by_knot = knots.reshape(len(knots), -1), strengths
    image = rectified("image1", quiet, pooled[:, 0], context, second.mean(1), *by_knot)
    image = image + rectified("image2", image)
    outputs = layer("output", image)
    spectra = (outputs[:, : 3 * RINGS] + quiet[:, : 3 * RINGS]).reshape(-1, 3, RINGS)
    curve = outputs[:, 3 * RINGS : -2] + strengths
    curve = curve - curve.mean(1)[:, None]
    return EstimatorOutput(spectra, curve, outputs[:, -2], outputs[:, -1], second, image)


def predict_levels(
    inputs: EstimatorInput, noise: EstimatorOutput, layer: Layer, xp: Any
) -> tuple[Any, Any]:
    """Return each block's `log_level`, before the brightness curve, and the log of its error."""
    shares = inputs.weights / inputs.weights.sum(2)[..., None]
    by_brightness = xp.einsum("pnk,pk->pn", shares, noise.curve)[..., None]
    local = layer("level1", xp.concatenate([inputs.features, noise.blocks, by_brightness], axis=-1))
    outputs = layer("level2", (local + layer("prior", noise.image)[:, None]).clip(0))
    return outputs[..., 0], outputs[..., 1].clip(-4, 2)


def log_level(log_spectra: Any) -> Any:
    """Return one number for the strength of luma's noise, given ``[images, 3, RINGS]``."""
    return log_spectra[:, 0, _LEVEL_RINGS].mean(1)
