"""The U-Net of the learned matching cost in PyTorch, with the layers of the package's `UNet`."""

from typing import Any

import numpy as np
import torch
from training.denoising.residual_block import ResidualBlock

from sbp_vision.stereo._matching.embeddings import EMBEDDING_SIZE, INPUTS
from training.stereo.optimiser import Tables, Weights

_CHANNELS = 32
_BLOCKS = "after00", "after10", "after20"  # one at each level

#: A crop's sides are multiples of this many nodes, which leaves whole tiles at the last level.
CROP_STEP = 16


def initial_unet() -> Weights:
    """Return each layer as a matrix, which suits the optimiser; `shipped` reshapes them."""
    random, weights = np.random.default_rng(0), {}

    def add(name: str, inputs: int, outputs: int, gain: float, has_bias: bool = True) -> None:
        layer = random.normal(0, gain * inputs**-0.5, (inputs, outputs))
        weights[f"features.{name}"] = np.pad(layer, ((0, int(has_bias)), (0, 0))).astype(np.float32)

    for level, block in enumerate(_BLOCKS):
        add(f"down{level}", 4 * (_CHANNELS if level else INPUTS), _CHANNELS, 1)
        add(f"{block}a", 9 * _CHANNELS, _CHANNELS, 1.2)
        add(f"{block}b", 9 * _CHANNELS, _CHANNELS, 0.7, has_bias=False)
        add(f"up{level}", _CHANNELS, 4 * _CHANNELS if level else EMBEDDING_SIZE, 0.3)
    return weights


def shipped(weights: Weights) -> Weights:
    """Return the weights with the network's layers named and shaped as `UNet` takes them."""
    result = {key: table for key, table in weights.items() if not key.startswith("features.")}
    for key in weights.keys() - result.keys():
        table, side = weights[key], 2 if ".down" in key else 1 if ".up" in key else 3
        if not key.endswith("b"):
            table, result[f"{key}_bias"] = table[:-1], table[-1] if side == 3 else table[-1:]
        result[f"{key}_weight"] = table.reshape(side, side, -1, table.shape[1])
    return result


def embeddings_of(tables: Tables, inputs: Any) -> Any:
    """Return ``[N, H / 2, W / 2, EMBEDDING_SIZE]`` for ``[N, H, W, INPUTS]``."""
    embeddings = _level(tables, inputs, 0)
    return embeddings * torch.rsqrt(1 + embeddings.square().sum(3, keepdim=True))


def _level(tables: Tables, finer: Any, level: int) -> Any:
    def linear(name: str, values: Any) -> Any:
        table = tables[f"features.{name}{level}"]
        return torch.addmm(table[-1], values.flatten(0, 2), table[:-1]).unflatten(
            0, values.shape[:3]
        )

    count, height, width, _ = finer.shape
    cells = finer.reshape(count, height // 2, 2, width // 2, -1).transpose(2, 3).flatten(3)
    planes = linear("down", cells)
    if level + 1 < len(_BLOCKS):
        found = _level(tables, planes, level + 1).unflatten(3, (2, -1)).transpose(2, 3)
        planes = planes + found.reshape(planes.shape)
    first, second = (tables[f"features.{_BLOCKS[level]}{part}"] for part in "ab")
    shape = 3, 3, _CHANNELS, _CHANNELS
    return linear(
        "up", ResidualBlock.apply(planes, first[:-1].view(shape), first[-1], second.view(shape))
    )


class Correlation(torch.autograd.Function):
    """``[y, x, k] = left[y, x] · right[y, 2 x + labels − 1 − k]``, a band of a matrix product."""

    @staticmethod
    def forward(context: Any, left: Any, right: Any, labels: int) -> Any:
        mirrored = right.flip(1)
        context.save_for_backward(left, mirrored)
        return _band(torch.bmm(left, mirrored.mT), labels).contiguous()

    @staticmethod
    def backward(context: Any, slope: Any) -> tuple[Any, Any, None]:
        left, mirrored = context.saved_tensors
        whole = torch.zeros(*left.shape[:2], mirrored.shape[1])
        _band(whole, slope.shape[2]).copy_(slope)
        return torch.bmm(whole, mirrored), torch.bmm(whole.mT, left).flip(1), None


def _band(products: Any, labels: int) -> Any:
    rows, columns, width = products.shape
    return products.as_strided(
        (rows, columns, labels), (columns * width, width - 2, 1), width - labels
    )
