"""The U-Net of the learned matching cost in PyTorch, with the layers of the package's `UNet`."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision.stereo._matching.embeddings import EMBEDDING_SIZE, INPUTS
from training.denoising.cpu import FAST_TYPE
from training.stereo.optimiser import Tables, Weights

_CHANNELS = 32
_BLOCKS = "after00", "after10", "after20"  # one at each level

#: A crop's sides are multiples of this many nodes, which leaves whole cells at the last level.
CROP_STEP = 4


def initial_unet() -> Weights:
    """Return each layer as a matrix, which suits the optimiser; `shipped` reshapes them."""
    random, weights = np.random.default_rng(0), {}

    def add(name: str, inputs: int, outputs: int, gain: float, has_bias: bool = True) -> None:
        layer = random.normal(0, gain * inputs**-0.5, (inputs, outputs))
        weights[f"embeddings.{name}"] = np.pad(layer, ((0, int(has_bias)), (0, 0))).astype(
            np.float32
        )

    for level, block in enumerate(_BLOCKS):
        add(f"down{level}", 4 * (_CHANNELS if level else INPUTS), _CHANNELS, 1)
        add(f"{block}a", 9 * _CHANNELS, _CHANNELS, 1.2)
        add(f"{block}b", 9 * _CHANNELS, _CHANNELS, 0.7, has_bias=False)
        add(f"up{level}", _CHANNELS, 4 * _CHANNELS if level else EMBEDDING_SIZE, 0.3)
    return weights


def shipped(weights: Weights) -> Weights:
    """Return the weights with the network's layers named and shaped as `UNet` takes them."""
    result = {key: table for key, table in weights.items() if not key.startswith("embeddings.")}
    for key in weights.keys() - result.keys():
        table, side = weights[key], 2 if ".down" in key else 1 if ".up" in key else 3
        if not key.endswith("b"):
            table, result[f"{key}_bias"] = table[:-1], table[-1] if side == 3 else table[-1:]
        result[f"{key}_weight"] = table.reshape(side, side, -1, table.shape[1])
    return result


def embeddings_of(tables: Tables, inputs: Any) -> Any:
    """Return ``[N, H / 2, W / 2, EMBEDDING_SIZE]`` for ``[N, H, W, INPUTS]``."""
    embeddings = _level(tables, inputs.to(FAST_TYPE), 0).float()
    return embeddings * torch.rsqrt(1 + embeddings.square().sum(3, keepdim=True))


def _level(tables: Tables, finer: Any, level: int) -> Any:
    def linear(name: str, values: Any) -> Any:
        table = tables[f"embeddings.{name}{level}"].to(FAST_TYPE)
        return torch.addmm(table[-1], values.flatten(0, 2), table[:-1]).unflatten(
            0, values.shape[:3]
        )

    count, height, width, _ = finer.shape
    cells = finer.reshape(count, height // 2, 2, width // 2, -1).transpose(2, 3).flatten(3)
    planes = linear("down", cells)
    if level + 1 < len(_BLOCKS):
        found = _level(tables, planes, level + 1).unflatten(3, (2, -1)).transpose(2, 3)
        planes = planes + found.reshape(planes.shape)
    first, second = (tables[f"embeddings.{_BLOCKS[level]}{part}"].to(FAST_TYPE) for part in "ab")
    hidden = _convolve(planes, first[:-1], first[-1]).relu()
    return linear("up", planes + _convolve(hidden, second, None))


def _convolve(planes: Any, table: Any, bias: Any) -> Any:
    """Filter ``[N, H, W, C]`` with a 3 × 3 layer that is stored as a matrix."""
    filters = table.view(3, 3, _CHANNELS, _CHANNELS).permute(3, 2, 0, 1)
    return functional.conv2d(planes.permute(0, 3, 1, 2), filters, bias, padding=1).permute(
        0, 2, 3, 1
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
