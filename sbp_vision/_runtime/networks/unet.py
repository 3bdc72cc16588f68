"""A U-Net of residual blocks, whose shape follows from the names of its weights.

Level n halves the size (``down{n}``), runs its blocks ``before{n}…``, adds what the next level
finds, runs its blocks ``extra{n}…`` if it is to be deep, then ``after{n}…``, and doubles the size
again (``up{n}``). The biases of the layers between levels are linear in a conditioning vector,
which describes the whole image.
"""

from collections.abc import Mapping

import numpy as np

from .convolution import Activations, convolve, enlarge, pack, shrink
from .winograd import ADD, RECTIFY, pack_filters


class UNet:
    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._weights, self._biases = {}, {}
        for key, array in arrays.items():
            name, kind = key.split("_")
            if kind == "bias":
                self._biases[name] = array.astype(np.float32)
            else:
                self._weights[name] = pack_filters(array) if len(array) == 3 else pack(array)
        self._levels = sum(name.startswith("down") for name in self._weights)
        self._inputs = arrays["down0_weight"].shape[2]
        self.outputs = self._biases["up0"].shape[1] // 4

    def inputs(self, height: int, width: int) -> Activations:
        """Return room for an image's features, grown to a size that every level can halve."""
        step = 2**self._levels
        return Activations(height + -height % step, width + -width % step, self._inputs)

    def __call__(
        self, inputs: Activations, conditions: np.ndarray, workers: int, deep: bool = False
    ) -> Activations:
        outputs = Activations(inputs.height, inputs.width, self.outputs)
        self.head(self.trunk(inputs, conditions, workers, deep), conditions, outputs, 0, workers)
        return outputs

    def head(
        self, found: Activations, conditions: np.ndarray, band: Activations, top: int, workers: int
    ) -> None:
        """Run the last layer, for the rows of the output from `top`, which is even, into `band`."""
        enlarge(found, *self._between("up0", conditions), band, False, workers, top // 2)

    def _between(self, name: str, conditions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._weights[name], (conditions[:, None] * self._biases[name]).sum(0)

    def trunk(
        self, inputs: Activations, conditions: np.ndarray, workers: int, deep: bool = False
    ) -> Activations:
        """Run all but the last layer. The result has half the size."""

        def between(name: str) -> tuple[np.ndarray, np.ndarray]:
            return self._between(name, conditions)

        def refine(stage: str, planes: Activations, hidden: Activations) -> None:
            for first in sorted(name for name in self._biases if name.startswith(stage)):
                bias, second = self._biases[first], f"{first[:-1]}b"
                convolve(planes, self._weights[first], bias, hidden, RECTIFY, workers)
                convolve(hidden, self._weights[second], bias, planes, ADD, workers)

        def descend(finer: Activations, level: int) -> Activations:
            planes = shrink(finer, *between(f"down{level}"), workers)
            hidden = Activations(*planes.inner.shape)
            refine(f"before{level}", planes, hidden)
            if level + 1 < self._levels:
                enlarge(
                    descend(planes, level + 1), *between(f"up{level + 1}"), planes, True, workers
                )
            if deep:
                refine(f"extra{level}", planes, hidden)
            refine(f"after{level}", planes, hidden)
            return planes

        return descend(inputs, 0)
