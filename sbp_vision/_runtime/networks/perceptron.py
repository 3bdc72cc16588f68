"""Perceptrons with one hidden layer, which turn hand-made cues into log-odds."""

from typing import Any, NamedTuple

import numpy as np

from .. import lanes
from ..jit import inline, kernel
from ..lanes import WIDTH, at, load, store

NO_BIAS = np.zeros(64, np.float32)


class Network(NamedTuple):
    """The score is ``output[:-1] @ relu(cues @ hidden + bias) + output[-1]``."""

    hidden: np.ndarray  # [cues, units], with a multiple of 4 units
    bias: np.ndarray  # [units]
    output: np.ndarray  # [units + 1]


def network(weights: dict[str, np.ndarray], name: str) -> Network:
    return Network(*(weights[f"{name}.{field}"] for field in Network._fields))


def evaluate(net: Network, cues: np.ndarray) -> np.ndarray:
    """Return the scores of cues given as float32 ``[cues, ...]``."""
    scores = np.empty(cues.shape[1:], np.float32)
    scratch = np.empty((len(cues) + len(net.bias), WIDTH), np.float32)
    _evaluate(net, cues.reshape(len(cues), -1), scratch, scores.reshape(-1))
    return scores


@kernel
def _evaluate(net: Network, cues: np.ndarray, scratch: np.ndarray, scores: np.ndarray) -> None:
    count = len(scores)
    start = lanes.pointer(scratch, len(cues) * WIDTH)
    spread_bias(net.bias, start)
    for first in range(0, count, WIDTH):
        for cue in range(len(cues)):
            store(scratch, cue * WIDTH, lanes.load_guarded(cues, cue * count + first))
        value = score(net, lanes.pointer(scratch, 0), start, lanes.pointer(NO_BIAS, 0))
        lanes.store_some(scores, first, value, count - first)


@inline
def spread_bias(bias: np.ndarray, start: Any) -> None:
    for unit in range(len(bias)):
        store(start, unit * WIDTH, lanes.splat(bias[unit]))


@inline
def score(net: Network, cues: Any, start: Any, extra: Any) -> Any:
    """Score a vector of cases whose units start at the vectors `start` plus the scalars `extra`."""
    count, units = net.hidden.shape
    total = lanes.splat(at(net.output, units))
    for unit in range(0, units, 4):  # four at once, so that each cue is loaded less often
        a = load(start, unit * WIDTH) + extra[unit]
        b = load(start, (unit + 1) * WIDTH) + extra[unit + 1]
        c = load(start, (unit + 2) * WIDTH) + extra[unit + 2]
        d = load(start, (unit + 3) * WIDTH) + extra[unit + 3]
        for cue in range(count):
            value, weights = load(cues, cue * WIDTH), lanes.pointer(net.hidden, cue * units + unit)
            a += value * weights[0]
            b += value * weights[1]
            c += value * weights[2]
            d += value * weights[3]
        output = lanes.pointer(net.output, unit)
        total += lanes.maximum(a, 0) * output[0] + lanes.maximum(b, 0) * output[1]
        total += lanes.maximum(c, 0) * output[2] + lanes.maximum(d, 0) * output[3]
    return total
