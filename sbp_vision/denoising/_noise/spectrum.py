"""Noise spectra: a standard deviation for each of six rings of the 8 × 8 DCT's frequencies."""

import numpy as np

BLOCK = 8
RINGS = 6


def dct_matrix(size: int) -> np.ndarray:
    """Return the orthonormal DCT-II, with one basis function in each row."""
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


DCT = dct_matrix(BLOCK)

#: The ring of each coefficient, from the block's mean up to the highest frequencies.
RING_OF = np.digitize(np.hypot(*np.indices((BLOCK, BLOCK))), (0.5, 1.5, 2.9, 4.5, 6.5))
RING_SIZES = np.bincount(RING_OF.ravel())

WHITE = np.ones(RINGS, np.float32)

_AVERAGES = ((RING_OF.reshape(-1, 1) == np.arange(RINGS)) / RING_SIZES).astype(np.float32)
_WEAKEST = 0.02  # of the strongest plane's noise


def ring_powers(blocks: np.ndarray) -> np.ndarray:
    """Return the mean squared coefficient in each ring, ``[..., RINGS]``, of ``[..., 8, 8]``."""
    return np.square(DCT @ blocks @ DCT.T).reshape(*blocks.shape[:-2], -1) @ _AVERAGES


def overall(spectrum: np.ndarray) -> np.ndarray:
    """Return the standard deviation of noise whose spectrum is ``[..., RINGS]``."""
    return np.sqrt(np.average(np.square(spectrum), axis=-1, weights=RING_SIZES))


def floored(spectra: np.ndarray) -> np.ndarray:
    """Return ``[planes, RINGS]`` in which no ring is quite free of noise."""
    return np.maximum(spectra, _WEAKEST * overall(spectra).max()).astype(np.float32)
