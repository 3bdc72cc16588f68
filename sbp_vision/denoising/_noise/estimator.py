"""The noise estimator: an MLP with attention pooling, which tells noise from an image's texture.

It scores how well each block shows the noise, and averages the blocks' features by those scores:
over the whole image, and around each knot of the noise level function. Its last layers predict a
correction to those averages. `training.denoising` runs this same function on tensors to train it.

The weight file names the layers. "block" and "judge" are the hidden layers for each block, and
"summary" and "ponder" those for the whole image.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .blocks import EstimatorInput
from .spectrum import RINGS


class EstimatorOutput(NamedTuple):
    """Logs of amplitudes, each with a leading axis of images."""

    spectra: Any  # [3, RINGS]
    curve: Any  # [KNOTS]
    #: The log odds that the noise is white, and equally strong in all channels and everywhere.
    whiteness: Any


def predict_noise(
    inputs: EstimatorInput, layer: Callable[[str, Any], Any], xp: Any
) -> EstimatorOutput:
    """`layer` applies the named linear layer to the last axis, and `xp` is NumPy or PyTorch."""

    def rectified(name: str, *parts: Any) -> Any:
        return layer(name, xp.concatenate(parts, axis=-1)).clip(0)

    first = rectified("block", inputs.features)
    context = first.mean(1)
    second = (layer("judge", first) + layer("context", context)[:, None]).clip(0)
    scores = xp.exp(layer("score", second)[..., 0].clip(-20, 20))
    described = xp.concatenate([inputs.features, second], axis=-1)
    quiet = xp.einsum("pn,pnf->pf", scores / scores.sum(1)[:, None], described)

    weights = inputs.weights * scores[..., None]
    weights = weights / weights.sum(1)[:, None]
    strengths = (weights * inputs.strengths).sum(1)
    strengths = strengths - strengths.mean(1)[:, None]
    nearby = xp.einsum("pnk,pnf->pkf", weights, second)
    knots = rectified("knot", nearby, strengths[..., None], inputs.knots)

    summary = rectified("summary", quiet, context, knots.reshape(len(knots), -1), strengths)
    outputs = layer("output", summary + rectified("ponder", summary))
    spectra = outputs[:, : 3 * RINGS] + quiet[:, : 3 * RINGS]
    curve = outputs[:, 3 * RINGS : -1] + strengths
    return EstimatorOutput(
        spectra.reshape(-1, 3, RINGS), curve - curve.mean(1)[:, None], outputs[:, -1]
    )
