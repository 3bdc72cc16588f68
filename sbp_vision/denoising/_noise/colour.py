"""Colour as planes: luma, then two colour differences."""

import numpy as np

_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype("f4")


def colour_axes(channels: int) -> np.ndarray:
    """Return the orthonormal matrix from channels to planes: luma, then any colour differences."""
    return _OPPONENT if channels == 3 else np.ones((1, 1), np.float32)


def mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return ``matrix @ planes`` along the first axis, without the threads of BLAS."""
    return np.einsum("ij,j...->i...", matrix, planes)
