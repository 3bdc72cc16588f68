"""The U-Net of `sbp_vision._runtime.networks.unet`, with the same names of weights."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._pilot.estimate import CONDITIONS, FEATURES

#: For each level: its channels; its residual blocks before and after the coarser levels; and the
#: extra ones between those, which only the deep form of the network runs.
Levels = tuple[tuple[int, int, int, int], ...]
Weights = Mapping[str, torch.Tensor]


class UNet(nn.Module):
    """Activations are ``[N, H, W, C]``, and filters ``[outputs, rows, columns, inputs]``.

    Layers between levels have a bias for each condition.
    """

    def __init__(self, levels: Levels, outputs: int) -> None:
        super().__init__()
        self.levels, self.weights = levels, nn.ParameterDict()
        inputs = FEATURES
        for level, (channels, before, after, extra) in enumerate(levels):
            self._add(f"down{level}", (channels, 2, 2, inputs), 1, (CONDITIONS, channels))
            counts = {"before": before, "extra": extra, "after": after}
            for name in (name for item in counts.items() for name in _blocks(level, *item)):
                self._add(f"{name}a", (channels, 3, 3, channels), 1.2, (channels,))
                self._add(
                    f"{name}b", (channels, 3, 3, channels), 0.05 if "extra" in name else 0.4, None
                )
            cell = 4 * (inputs if level else outputs)
            self._add(
                f"up{level}", (cell, 1, 1, channels), 0.5 if level else 0.03, (CONDITIONS, cell)
            )
            inputs = channels

    def arrays(self) -> dict[str, np.ndarray]:
        """Return copies of the weights, laid out as the package reads them."""
        return {
            key: (value.movedim(0, 3) if value.ndim == 4 else value).detach().numpy().copy()
            for key, value in self.weights.items()
        }

    def forward(
        self, features: torch.Tensor, conditions: torch.Tensor, deep: int, dtype: torch.dtype
    ) -> torch.Tensor:
        """Return float32 ``[outputs, N, H, W]``, given ``[N, FEATURES, H, W]``.

        The first `deep` images go through the extra blocks too. The layers compute in `dtype`.
        """
        weights = {key: value.to(dtype) for key, value in self.weights.items()}
        planes = features.to(dtype, memory_format=torch.channels_last).permute(0, 2, 3, 1)
        parts = (slice(deep), True), (slice(deep, None), False)
        cells = torch.cat(
            [
                self._level(0, planes[part], conditions[part].to(dtype), weights, is_deep)
                for part, is_deep in parts
                if len(planes[part])
            ]
        )
        outputs = cells.unflatten(3, (2, 2, -1)).permute(5, 0, 1, 3, 2, 4)
        return outputs.reshape(-1, *planes.shape[:3]).float()

    def _level(
        self, level: int, finer: torch.Tensor, given: torch.Tensor, weights: Weights, deep: bool
    ) -> torch.Tensor:
        """Return what a level finds, as ``[N, H / 2, W / 2, 2 × 2 × C]``."""

        def linear(name: str, cells: torch.Tensor) -> torch.Tensor:
            bias = (given @ weights[f"{name}_bias"])[:, None, None]
            return functional.linear(cells, weights[f"{name}_weight"].flatten(1)) + bias

        def refine(planes: torch.Tensor, stage: str, count: int) -> torch.Tensor:
            for name in _blocks(level, stage, count):
                hidden = _convolve(planes, weights[f"{name}a_weight"], weights[f"{name}a_bias"])
                planes = planes + _convolve(hidden.relu(), weights[f"{name}b_weight"], None)
            return planes

        _, before, after, extra = self.levels[level]
        count, height, width, _ = finer.shape
        cells = finer.reshape(count, height // 2, 2, width // 2, -1).transpose(2, 3).flatten(3)
        planes = refine(linear(f"down{level}", cells), "before", before)
        if level + 1 < len(self.levels):
            cells = self._level(level + 1, planes, given, weights, deep)
            planes = planes + cells.unflatten(3, (2, -1)).transpose(2, 3).reshape(planes.shape)
        planes = refine(planes, "extra", extra if deep else 0)
        return linear(f"up{level}", refine(planes, "after", after))

    def _add(
        self, name: str, shape: tuple[int, ...], gain: float, bias: tuple[int, ...] | None
    ) -> None:
        inputs = shape[1] * shape[2] * shape[3]
        self.weights[f"{name}_weight"] = nn.Parameter(torch.randn(shape) * gain / inputs**0.5)
        if bias:
            self.weights[f"{name}_bias"] = nn.Parameter(torch.zeros(bias))


def _blocks(level: int, stage: str, count: int) -> list[str]:
    return [f"{stage}{level}{index}" for index in range(count)]


def _convolve(
    planes: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None
) -> torch.Tensor:
    planes, weight = planes.permute(0, 3, 1, 2), weight.permute(0, 3, 1, 2)
    return functional.conv2d(planes, weight, bias, padding=1).permute(0, 2, 3, 1)
