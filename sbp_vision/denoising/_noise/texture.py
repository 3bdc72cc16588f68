"""Telling correlated noise from a picture's own texture, which looks much like it.

A small perceptron, fitted by `training.denoising`, reads how the blocks'
strengths are distributed and corrects the spectra that the flattest blocks show.
"""

from functools import cache

import numpy as np

from .._posterior.potentials import WEIGHTS
from .blocks import Blocks

_PERCENTILES = (1, 3, 10, 25, 50, 75)
_OTHER_SHARES = (0.03, 0.3)
_FLOOR = 1e-3  # of the picture's contrast: a fifth of what rounding to 8 bits leaves


def noise_spectra(blocks: Blocks, flat: np.ndarray) -> np.ndarray:
    """Return the noise's spectra, given those of the flattest blocks. The contrast must be 1."""
    *hidden, last = _layers()
    signal = evidence(blocks, flat)
    for layer in hidden:
        signal = np.maximum(_apply(layer, signal), 0)
    luma, colour = np.exp(_apply(last, signal).clip(-2, 1.5)).reshape(2, -1)
    return (flat + _FLOOR / 10) * np.stack([luma, colour, colour])[: len(flat)]


def evidence(blocks: Blocks, flat: np.ndarray) -> np.ndarray:
    """Return the perceptron's inputs; those on colour are zero for a grey picture."""
    reference = log_strengths(flat**2)
    spread = np.percentile(log_strengths(blocks.around), _PERCENTILES, 0) - reference
    others = [log_strengths(blocks.flattest(share) ** 2) - reference for share in _OTHER_SHARES]
    level = reference[0, 2]
    table = np.stack([*spread, *others, reference - level], 1).reshape(2, -1)
    is_coloured = flat[1:].max(initial=0) > _FLOOR / 10
    table[1] *= is_coloured
    return np.append(table, [level / 2 + 1, is_coloured]).clip(-6, 6)


def log_strengths(powers: np.ndarray) -> np.ndarray:
    """From powers ``[..., planes, RINGS]`` to log amplitudes of luma and of colour."""
    luma = powers[..., 0, :]
    colour = powers[..., 1:, :].sum(-2) / 2
    return np.log(np.stack([luma, colour], -2) + _FLOOR**2) / 2


def _apply(layer: np.ndarray, signal: np.ndarray) -> np.ndarray:
    return (layer * np.append(signal, 1)).sum(1)


@cache
def _layers() -> list[np.ndarray]:
    """Return each layer's matrix, whose last column is its bias."""
    with np.load(WEIGHTS / "texture.npz") as arrays:
        return [arrays[name].astype(float) for name in sorted(arrays)]
