"""Examples for the confidence network, and its training by Adam on the log loss."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from sbp_vision._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO
from sbp_vision._views.view import block_means
from sbp_vision.flow._constants import NODE
from sbp_vision.flow._frames import checked_frames, prepare_frames
from sbp_vision.flow._pipeline import estimate
from sbp_vision.flow._settings import choose_settings
from training.flow.scenes import FlowPair
from training.stereo.pairs.randomness import Random

#: Features ``[nodes, features]`` as the network sees them, and each node's share of right pixels.
Examples = tuple[np.ndarray, np.ndarray]

_HIDDEN = 24, 12
_STEPS, _BATCH, _RATE, _DECAY = 5000, 512, 4e-3, 1e-5
_MOMENTA = 0.9, 0.999
_UNRELATED_EVERY = 12  # scenes; each such one adds a pair of unrelated frames, and one of noise
_BINS = 10


def examples(pairs: Sequence[FlowPair], random: Random) -> Examples:
    hopeless = []
    for index in range(0, len(pairs) - 1, _UNRELATED_EVERY):
        pair = pairs[index]._replace(flow=np.full_like(pairs[index].flow, np.inf))
        noise = random.normal(128, 3, (2, *pair.first.shape)).astype(np.uint8)
        hopeless.append(pair._replace(second=pairs[index + 1].second))
        hopeless.append(pair._replace(first=noise[0], second=noise[1]))
    return _joined([*pairs, *hopeless])


def _joined(pairs: Sequence[FlowPair]) -> Examples:
    inputs, shares = zip(*map(_nodes_of, pairs), strict=True)
    return np.concatenate(inputs), np.concatenate(shares)


def _nodes_of(pair: FlowPair) -> Examples:
    frames = prepare_frames(checked_frames(pair.first, pair.second), 1)
    flow, _, features = estimate(frames, choose_settings(None, None, 0))
    is_right = np.linalg.norm(flow - pair.flow, axis=2) <= 1
    inputs = (features.reshape(len(features), -1).T.astype(np.float32) - CUE_ZERO) / CUE_STEPS
    return inputs, block_means(is_right.astype(np.float32), NODE).ravel()


def _forward(layers: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    """Return the inputs, each hidden layer's activations, and the probabilities."""
    values = [inputs]
    for layer in layers:
        sums = values[-1] @ layer[:-1] + layer[-1]
        values.append(expit(sums) if layer is layers[-1] else np.maximum(sums, 0))
    return values


def train(data: Examples, random: Random) -> list[np.ndarray]:
    """Return layers ``[inputs + 1, units]``, with the biases in their last rows."""
    inputs, shares = data
    layers = [
        np.pad(random.normal(0, rows**-0.5, (rows, units)), ((0, 1), (0, 0))).astype(np.float32)
        for rows, units in pairwise((inputs.shape[1], *_HIDDEN, 1))
    ]
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    for step in range(1, _STEPS + 1):
        batch = random.integers(len(inputs), size=_BATCH)
        values = _forward(layers, inputs[batch])
        slope = (values.pop() - shares[batch, None]) / _BATCH
        for layer, (mean, square) in zip(layers[::-1], moments[::-1], strict=True):
            below = values.pop()
            gradient = np.vstack([below.T @ slope, slope.sum(0)]) + _DECAY * layer
            slope = slope @ layer[:-1].T * (below > 0)
            mean += (1 - _MOMENTA[0]) * (gradient - mean)
            square += (1 - _MOMENTA[1]) * (gradient**2 - square)
            spread = np.sqrt(square / (1 - _MOMENTA[1] ** step)) + 1e-8
            layer -= _RATE * (1 - step / _STEPS) * mean / spread
    return layers


def held_out_scores(layers: list[np.ndarray], pairs: Sequence[FlowPair]) -> dict[str, float]:
    inputs, shares = _joined(pairs)
    stated = _forward(layers, inputs)[-1][:, 0]
    bins = np.minimum(_BINS * stated, _BINS - 1).astype(int)
    sample = f"on {len(pairs)} rendered scenes"
    wrong_when_sure = np.mean(1 - shares[stated >= np.median(stated)])
    return {
        f"calibration error {sample}": abs(np.bincount(bins, stated - shares)).sum() / len(bins),
        f"errors in the surer half over those in all, {sample}": wrong_when_sure
        / np.mean(1 - shares),
    }
