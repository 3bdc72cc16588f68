"""The small U-shaped networks that turn the guide's structure into the model's potentials.

`training.denoising` fits their weights.
"""

from functools import cache
from pathlib import Path

import numpy as np

from ..._runtime.networks.convolution import Planes, blend, enlarge, pack, shrink
from ..._runtime.threads import run_split

WEIGHTS = Path(__file__).parents[1] / "weights"

#: For each pixel: the shifts of the edges to its right and below it, the centre of its own term,
#: the widths of those three, and the log of its error bar's gain. An eighth pads them.
OUTPUTS = 8

_LEVELS = 3


def predict(
    name: str, features: list[np.ndarray], conditions: np.ndarray, workers: int
) -> np.ndarray:
    """Return the named network's outputs, ``[7, H, W]``, for ``[H, W]`` feature planes."""
    layers = {
        key: (weight, (conditions[:, None] * biases).sum(0))
        for key, (weight, biases) in _load(name).items()
    }

    def descend(finer: Planes, level: int, result: Planes) -> None:
        """Add the findings of this level and of the coarser ones to `result`."""
        planes = shrink(finer, *layers[f"down{level}"], workers)
        spare = Planes(planes.height, planes.width, planes.channels, workers)
        for index, key in enumerate(sorted(k for k in layers if k.startswith(f"mix{level}"))):
            blend(planes, *layers[key], spare, workers)
            planes, spare = spare, planes
            if index == 0 and level + 1 < _LEVELS:
                descend(planes, level + 1, planes)
        enlarge(planes, *layers[f"up{level}"], result, workers)

    height, width = features[0].shape
    size = height + -height % 2**_LEVELS, width + -width % 2**_LEVELS
    inputs, outputs = Planes(*size, len(features), workers), Planes(*size, OUTPUTS, workers)

    def interleave(start: int, stop: int) -> None:
        np.stack([part[start:stop] for part in features], -1, out=inputs.inner[start:stop, :width])

    run_split(interleave, height, workers, 32)
    descend(inputs, 0, outputs)
    return np.moveaxis(outputs.inner[:height, :width, :-1], 2, 0)


@cache
def _load(name: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return each layer's packed weights, and its bias vectors, one for each condition."""
    with np.load(WEIGHTS / f"{name}.npz") as arrays:
        return {
            key: (pack(arrays[f"{key}_weight"]), arrays[f"{key}_bias"].astype(np.float32))
            for key in {entry.split("_")[0] for entry in arrays}
        }
