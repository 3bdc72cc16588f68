"""What the networks see: the guide's local structure, blind to the image's offset and scale."""

import numpy as np

from .._constants import GUIDED


def slopes(guide: np.ndarray) -> list[np.ndarray]:
    """Return the guide's differences across and down, with the large ones compressed."""
    steps = np.zeros((2, *guide.shape), np.float32)
    np.subtract(guide[:, 1:], guide[:, :-1], out=steps[0, :, :-1])
    np.subtract(guide[1:], guide[:-1], out=steps[1, :-1])
    for step in steps:
        step /= np.sqrt(1 + np.square(step) * GUIDED.slope_knee**-2)
    return list(steps)


def conditions(spectrum: np.ndarray) -> np.ndarray:
    """Return the factors of each layer's bias vectors: 1, then zeros if the noise is white."""
    return np.append(1, np.log((spectrum + 0.1) / 1.1)).astype(np.float32)
