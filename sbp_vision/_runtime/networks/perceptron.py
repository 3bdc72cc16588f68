"""Multilayer perceptrons (MLPs), which turn quantised input features into logits."""

from typing import Any, NamedTuple

import numpy as np

from .. import lanes
from ..jit import inline, kernel
from ..lanes import WIDTH, load, maximum, pointer, splat, store
from ..threads import run_split

#: Input features are bytes, and a network sees ``(byte − CUE_ZERO) / CUE_STEPS``.
CUE_ZERO, CUE_STEPS = 128, 64

#: A layer's units are computed this many at once, so that each input is loaded less often.
GROUP = 4

_GRAIN = 2**13  # cases


class Perceptron(NamedTuple):
    """An MLP: dense layers, each but the last followed by a ReLU."""

    sizes: np.ndarray  # the number of input features, and each layer's units
    weights: np.ndarray  # the layers in turn: a row for each input, and then the biases
    outputs: int

    @classmethod
    def of(cls, layers: list[np.ndarray]) -> "Perceptron":
        """Pack ``[inputs + 1, units]`` layers. Hidden units must come in whole groups."""
        outputs = layers[-1].shape[1]
        layers = [*layers[:-1], np.pad(layers[-1], ((0, 0), (0, -outputs % GROUP)))]
        sizes = np.array([len(layers[0]) - 1, *(layer.shape[1] for layer in layers)], np.int64)
        return cls(sizes, np.concatenate(layers, None, dtype=np.float32), outputs)


def blank_cues(count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return bytes ``[count, *shape]`` for `evaluate`, which reads whole vectors past their end."""
    size = count * int(np.prod(shape))
    return np.empty(size + WIDTH, np.uint8)[:size].reshape(count, *shape)


def evaluate(
    net: Perceptron, cues: np.ndarray, workers: int = 1, *, probabilities: bool = False
) -> np.ndarray:
    """Return ``[outputs, ...]``, as logits or probabilities, for features in `blank_cues`."""
    assert len(cues) == net.sizes[0]
    outputs = np.empty((net.outputs, *cues.shape[1:]), np.float32)
    cases, results = cues.reshape(len(cues), -1), outputs.reshape(net.outputs, -1)

    def job(start: int, stop: int) -> None:
        scratch = lanes.aligned((2, net.sizes.max(), WIDTH))
        _evaluate(net.sizes, net.weights, cases, start, stop, probabilities, scratch, results)

    run_split(job, cases.shape[1], workers, _GRAIN)
    return outputs


@kernel
def _evaluate(
    sizes: np.ndarray,
    weights: np.ndarray,
    cues: np.ndarray,
    start: int,
    stop: int,
    probabilities: bool,
    scratch: np.ndarray,
    outputs: np.ndarray,
) -> None:
    count, depth = cues.shape[1], len(sizes) - 1
    for first in range(start, stop, WIDTH):
        source, target = pointer(scratch, 0), pointer(scratch, scratch.size // 2)
        for cue in range(len(cues)):
            store(source, cue * WIDTH, (load(cues, cue * count + first) - CUE_ZERO) / CUE_STEPS)
        layer = pointer(weights, 0)
        for index in range(depth):
            inputs, units = sizes[index], sizes[index + 1]
            floor = splat(0 if index + 1 < depth else -np.inf)
            for unit in range(0, units, GROUP):
                bias = pointer(layer, inputs * units + unit)
                sums = splat(bias[0]), splat(bias[1]), splat(bias[2]), splat(bias[3])
                sums = weigh_inputs(sums, source, inputs, pointer(layer, unit), units)
                for member in range(GROUP):
                    store(target, (unit + member) * WIDTH, maximum(sums[member], floor))
            source, target, layer = target, source, pointer(layer, (inputs + 1) * units)
        for output in range(len(outputs)):
            value = load(source, output * WIDTH)
            if probabilities:
                value = 1 / (1 + lanes.exp(lanes.minimum(0 - value, 20)))
            lanes.store_some(outputs, output * count + first, value, stop - first)


@inline
def weigh_inputs(sums: Any, source: Any, inputs: int, weights: Any, units: int) -> Any:
    """Add the vectors at `source` to the sums of a group of units, whose column is at `weights`."""
    a, b, c, d = sums
    for index in range(inputs):
        value, row = load(source, index * WIDTH), pointer(weights, index * units)
        a, b, c, d = a + value * row[0], b + value * row[1], c + value * row[2], d + value * row[3]
    return a, b, c, d
