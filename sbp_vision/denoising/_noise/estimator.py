"""The network that tells noise from a picture's own texture, which looks much like it.

It scores how well each block shows the noise, averages the blocks by those scores, over the whole
picture and around each knot of the brightness curve, and corrects what it finds there.
`training.denoising` runs this same function on tensors to fit it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .blocks import Evidence
from .spectrum import RINGS


class Reading(NamedTuple):
    """Logs of amplitudes, each with a leading axis of pictures."""

    spectra: Any  # [3, RINGS]
    curve: Any  # [KNOTS]
    #: The log odds that the noise is white, and equally strong in all channels and everywhere.
    whiteness: Any


def read_noise(evidence: Evidence, layer: Callable[[str, Any], Any], xp: Any) -> Reading:
    """`layer` applies the named linear layer to the last axis, and `xp` is NumPy or PyTorch."""

    def rectified(name: str, *inputs: Any) -> Any:
        return layer(name, xp.concatenate(inputs, axis=-1)).clip(0)

    first = rectified("block", evidence.measures)
    context = first.mean(1)
    second = (layer("judge", first) + layer("context", context)[:, None]).clip(0)
    scores = xp.exp(layer("score", second)[..., 0].clip(-20, 20))
    described = xp.concatenate([evidence.measures, second], axis=-1)
    quiet = xp.einsum("pn,pnf->pf", scores / scores.sum(1)[:, None], described)

    weights = evidence.weights * scores[..., None]
    weights = weights / weights.sum(1)[:, None]
    strengths = (weights * evidence.strengths).sum(1)
    strengths = strengths - strengths.mean(1)[:, None]
    nearby = xp.einsum("pnk,pnf->pkf", weights, second)
    knots = rectified("knot", nearby, strengths[..., None], evidence.knots)

    summary = rectified("summary", quiet, context, knots.reshape(len(knots), -1), strengths)
    outputs = layer("output", summary + rectified("ponder", summary))
    spectra = outputs[:, : 3 * RINGS] + quiet[:, : 3 * RINGS]
    curve = outputs[:, 3 * RINGS : -1] + strengths
    return Reading(spectra.reshape(-1, 3, RINGS), curve - curve.mean(1)[:, None], outputs[:, -1])
