"""Noise spectra: a standard deviation for each of five rings of the 8 × 8 DCT's frequencies."""

import numpy as np

BLOCK = 8
RINGS = 5

_index = np.arange(BLOCK)
#: The orthonormal DCT-II, with one basis function in each row.
DCT = (np.cos(np.pi * np.outer(_index, _index + 0.5) / BLOCK) / 2).astype(np.float32)
DCT[0] /= np.sqrt(np.float32(2))

#: The ring of each coefficient, from the lowest frequencies up; −1 for the block's mean.
RING_OF = np.digitize(np.hypot(*np.indices((BLOCK, BLOCK))), (0.5, 1.5, 2.9, 4.5, 6.5)) - 1
RING_SIZES = np.bincount(RING_OF.ravel()[1:])

WHITE = np.ones(RINGS, np.float32)


def ring_powers(blocks: np.ndarray) -> np.ndarray:
    """Return the mean squared coefficient in each ring, ``[..., RINGS]``, of ``[..., 8, 8]``."""
    squares = (DCT @ blocks @ DCT.T) ** 2
    return np.stack([squares[..., ring == RING_OF].mean(-1) for ring in range(RINGS)], -1)


def overall(spectrum: np.ndarray) -> np.ndarray:
    """Return the standard deviation within a block of noise whose spectrum is ``[..., RINGS]``."""
    return np.sqrt(np.average(np.square(spectrum), axis=-1, weights=RING_SIZES))
