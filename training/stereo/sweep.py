"""One sweep of sum-product BP, as the matcher runs it, with its gradient.

The matching costs and edge weights are trained through it, with a loss on the marginals. Rows of
labels have a vector of zeros on each side, so that a label's neighbours can be read unchecked.
"""

from typing import Any

import numpy as np
import torch

from sbp_vision._runtime import lanes
from sbp_vision._runtime.jit import inline, kernel
from sbp_vision._runtime.lanes import WIDTH, load, pointer, splat, store
from sbp_vision._runtime.threads import run_split

_TINY = 1e-30
_LIKELIHOOD_FLOOR = 3e-4  # a true label less likely than this gives little gradient
_GRADE_FLOOR = 0.02  # the same for a grade

_buffers: dict[str, np.ndarray] = {}


def _buffer(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Reuse memory, because fresh pages cost more than the sweep."""
    size = int(np.prod(shape))
    if name not in _buffers or _buffers[name].size < size:
        _buffers[name] = lanes.aligned((size,))
    return _buffers[name][:size].reshape(shape)


def sweep_loss(
    volumes: np.ndarray,
    shares: Any,
    steps: Any,
    truth: np.ndarray,
    loss_weight: np.ndarray,
    extra: Any,
    graded: bool = False,
) -> Any:
    """Return the sum of −ln of the ground truth's marginal, weighted by each node's `loss_weight`.

    The costs, in nats, are the bytes `volumes` ``[n, h, w, labels]`` weighted by the tensor
    `shares` ``[n, h, w]``, plus the tensor `extra` unless that is None; the labels fill whole
    vectors. `steps` is ``[2, 2, h, w]``: across and down, the cost of one label and of more.
    `truth` is ``[kinds, h, w]``: the true fractional label among each kind of labels, or a negative
    number if it is none of them. With `graded` it is how right each label is, ``[h, w, labels]``.
    """
    _, height, width, labels = volumes.shape
    shape = height * width, labels
    own, middle, beliefs, gradient = (
        _buffer(name, shape) for name in ("own", "mid", "all", "pull")
    )
    messages = _buffer("messages", (2, 2, *shape))
    potentials = np.ascontiguousarray(torch.exp(-steps).detach().numpy())
    weights = np.ascontiguousarray(shares.detach().numpy())
    step_gradients, share_gradients = np.zeros_like(potentials), np.empty_like(weights)
    own[:] = 0 if extra is None else extra.detach().numpy().reshape(shape)
    scratch = np.zeros((3, labels + 2 * WIDTH), np.float32)
    walks = (height, width, width, 1), (width, height, 1, width)
    losses = np.empty(height * width, np.float32)

    def job(*_: int) -> None:
        _potentials(volumes, weights, own)
        _pass(own, potentials[0], walks[0], scratch, messages[0], middle)
        _pass(middle, potentials[1], walks[1], scratch, messages[1], beliefs)
        if graded:
            _graded_loss(beliefs, truth.reshape(shape), loss_weight.ravel(), losses, gradient)
        else:
            true_labels = truth.reshape(len(truth), -1)
            _loss(beliefs, true_labels, loss_weight.ravel(), _LIKELIHOOD_FLOOR, losses, gradient)
        for axis, evidence in (1, middle), (0, own):
            kept = _buffer("kept", (walks[axis][1], labels))
            rest = scratch, kept, messages[axis], gradient, step_gradients[axis]
            _pass_back(evidence, potentials[axis], walks[axis], *rest)
        _share_gradients(volumes, gradient, share_gradients)

    run_split(job, 1, 1)  # which flushes denormals
    linear = (steps * torch.from_numpy(-step_gradients * potentials)).sum()
    linear = linear - (shares * torch.from_numpy(share_gradients)).sum()
    if extra is not None:
        linear = linear - torch.dot(extra.reshape(-1), torch.from_numpy(gradient).reshape(-1))
    return linear - linear.detach() + float(losses.sum())


@kernel
def _potentials(volumes: np.ndarray, shares: np.ndarray, own: np.ndarray) -> None:
    nodes, labels = own.shape
    for node in range(nodes):
        least = splat(np.inf)
        for at in range(node * labels, (node + 1) * labels, WIDTH):
            cost = load(own, at)
            for part in range(len(volumes)):
                cost += load(volumes, part * own.size + at) * lanes.at(shares, part * nodes + node)
            store(own, at, cost)
            least = lanes.minimum(least, cost)
        for at in range(node * labels, (node + 1) * labels, WIDTH):
            store(own, at, lanes.exp(lanes.maximum(lanes.least(least) - load(own, at), -25)))


@inline
def _source(evidence: np.ndarray, message: Any, node: int, row: Any) -> Any:
    """Write what a node passes on, and return the reciprocal of its sum."""
    labels, mass = evidence.shape[1], splat(0)
    for k in range(0, labels, WIDTH):
        product = load(evidence, node * labels + k) * load(message, node * labels + k)
        store(row, k, product)
        mass += product
    return np.float32(1) / (lanes.total(mass) + np.float32(_TINY))


@kernel
def _pass(
    evidence: np.ndarray,
    potentials: np.ndarray,
    walk: tuple[int, int, int, int],
    scratch: np.ndarray,
    messages: np.ndarray,
    out: np.ndarray,
) -> None:
    """Send messages both ways along each line, and multiply the evidence by them."""
    (lines, length, line_step, step), (nodes, labels) = walk, evidence.shape
    row = pointer(scratch, WIDTH)
    for line in range(lines):
        for back in range(2):
            message, move = pointer(messages, back * evidence.size), -step if back else step
            node = line * line_step + back * (length - 1) * step
            for k in range(0, labels, WIDTH):
                store(message, node * labels + k, splat(1))
            for _ in range(length - 1):
                scale, edge = _source(evidence, message, node, row), min(node, node + move)
                near, far = lanes.at(potentials, edge), lanes.at(potentials, nodes + edge)
                node += move
                for k in range(0, labels, WIDTH):
                    beside = (load(row, k - 1) + load(row, k + 1)) * (near - far)
                    store(
                        message,
                        node * labels + k,
                        (load(row, k) * (1 - far) + beside) * scale + far,
                    )
    for at in range(0, evidence.size, WIDTH):
        both = load(messages, at) * load(messages, evidence.size + at)
        store(out, at, load(evidence, at) * both * 1e6)


@kernel
def _loss(
    beliefs: np.ndarray,
    truth: np.ndarray,
    loss_weight: np.ndarray,
    floor: float,
    losses: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Write each node's loss, and its gradient by the logarithms of the beliefs."""
    nodes, labels = beliefs.shape
    for node in range(nodes):
        mass = splat(0)
        for k in range(0, labels, WIDTH):
            mass += load(beliefs, node * labels + k)
        scale = 1 / (lanes.total(mass) + _TINY)
        # Two terms: the marginal of the labels on each side of the ground truth, and its split.
        likelihood = 0.0
        for kind in range(len(truth)):
            if truth[kind, node] >= 0:
                below = min(int(truth[kind, node]), labels - 2)
                likelihood += (beliefs[node, below] + beliefs[node, below + 1]) * scale
        pull = loss_weight[node] / (likelihood + floor)
        losses[node] = -loss_weight[node] * np.log(likelihood + floor)
        for at in range(node * labels, (node + 1) * labels, WIDTH):
            store(gradient, at, load(beliefs, at) * (scale * pull * likelihood))
        for kind in range(len(truth)):
            if truth[kind, node] >= 0:
                below = min(int(truth[kind, node]), labels - 2)
                low, high = beliefs[node, below] * scale, beliefs[node, below + 1] * scale
                split, strength = high / (low + high + _TINY), pull * (low + high)
                miss = split - (truth[kind, node] - below)
                turn = 2 * strength * miss * split * (1 - split)
                losses[node] += strength * miss**2
                gradient[node, below] -= pull * low + turn
                gradient[node, below + 1] -= pull * high - turn


def _graded_loss(
    beliefs: np.ndarray,
    grades: np.ndarray,
    loss_weight: np.ndarray,
    losses: np.ndarray,
    gradient: np.ndarray,
) -> None:
    marginals = beliefs / (beliefs.sum(1, keepdims=True) + _TINY)
    grade = (marginals * grades).sum(1)
    losses[:] = -loss_weight * np.log(grade + _GRADE_FLOOR)
    gradient[:] = (
        marginals * (grade[:, None] - grades) * (loss_weight / (grade + _GRADE_FLOOR))[:, None]
    )


@kernel
def _pass_back(
    evidence: np.ndarray,
    potentials: np.ndarray,
    walk: tuple[int, int, int, int],
    scratch: np.ndarray,
    kept: np.ndarray,
    messages: np.ndarray,
    gradient: np.ndarray,
    step_gradients: np.ndarray,
) -> None:
    """Backpropagate `gradient` from the logarithm of a pass's result to that of its evidence."""
    (lines, length, line_step, step), (nodes, labels) = walk, evidence.shape
    size = scratch.shape[1]
    row, ratio = pointer(scratch, WIDTH), pointer(scratch, size + WIDTH)
    carried = pointer(scratch, 2 * size)
    for line in range(lines):
        for i in range(length):
            for k in range(0, labels, WIDTH):
                store(
                    kept, i * labels + k, load(gradient, (line * line_step + i * step) * labels + k)
                )
        for back in range(2):
            message, turn = pointer(messages, back * evidence.size), -1 if back else 1
            for k in range(0, labels, WIDTH):
                store(carried, k, splat(0))
            for count in range(length - 1):
                i = count if back else length - 1 - count
                node = line * line_step + i * step
                sender = node - turn * step
                scale, edge = _source(evidence, message, sender, row), min(node, sender)
                near, far = lanes.at(potentials, edge), lanes.at(potentials, nodes + edge)
                for k in range(0, labels, WIDTH):
                    total = load(kept, i * labels + k) + load(carried, k)
                    store(ratio, k, total / load(message, node * labels + k))
                by_near = by_far = whole = splat(0)
                for k in range(0, labels, WIDTH):
                    here, beside = (
                        load(row, k) * scale,
                        (load(row, k - 1) + load(row, k + 1)) * scale,
                    )
                    by_near += load(ratio, k) * beside
                    by_far += load(ratio, k) * (1 - here - beside)
                    whole += load(ratio, k)
                floor = lanes.total(whole) * far
                for k in range(0, labels, WIDTH):
                    beside = (load(ratio, k - 1) + load(ratio, k + 1)) * (near - far)
                    change = (load(ratio, k) * (1 - far) + beside + floor) * load(row, k) * scale
                    store(carried, k, change)
                    store(
                        gradient, sender * labels + k, load(gradient, sender * labels + k) + change
                    )
                pointer(step_gradients, edge)[0] += lanes.total(by_near)
                pointer(step_gradients, nodes + edge)[0] += lanes.total(by_far)


@kernel
def _share_gradients(volumes: np.ndarray, gradient: np.ndarray, out: np.ndarray) -> None:
    nodes, labels = gradient.shape
    for part in range(len(volumes)):
        for node in range(nodes):
            total = splat(0)
            for at in range(node * labels, (node + 1) * labels, WIDTH):
                total += load(volumes, part * gradient.size + at) * load(gradient, at)
            pointer(out, part * nodes + node)[0] = lanes.total(total)
