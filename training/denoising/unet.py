"""The U-Net of `sbp_vision._runtime.networks.unet`, with the same names of weights."""

import torch
from torch import nn

from sbp_vision.denoising._pilot.estimate import CONDITIONS, FEATURES
from training.denoising.residual_block import ResidualBlock

#: For each level: its channels; its residual blocks before and after the coarser levels; and the
#: extra ones between those, which only the deep form of the network runs.
Levels = tuple[tuple[int, int, int, int], ...]


class UNet(nn.Module):
    """Activations are ``[N, H, W, C]``. Layers between levels have a bias for each condition."""

    def __init__(self, levels: Levels, outputs: int) -> None:
        super().__init__()
        self.levels, self.weights = levels, nn.ParameterDict()
        inputs = FEATURES
        for level, (channels, before, after, extra) in enumerate(levels):
            self._add(f"down{level}", (2, 2, inputs, channels), 1, (CONDITIONS, channels))
            counts = {"before": before, "extra": extra, "after": after}
            for name in (name for item in counts.items() for name in self._blocks(level, *item)):
                self._add(f"{name}a", (3, 3, channels, channels), 1.2, (channels,))
                self._add(
                    f"{name}b", (3, 3, channels, channels), 0.05 if "extra" in name else 0.4, None
                )
            cell = 4 * (inputs if level else outputs)
            self._add(
                f"up{level}", (1, 1, channels, cell), 0.5 if level else 0.03, (CONDITIONS, cell)
            )
            inputs = channels

    def forward(
        self, planes: torch.Tensor, given: torch.Tensor, deep: int, level: int = 0
    ) -> torch.Tensor:
        """The first `deep` images go through the extra blocks too."""
        _, before, after, extra = self.levels[level]
        count, height, width, _ = planes.shape
        cells = planes.reshape(count, height // 2, 2, width // 2, -1).transpose(2, 3).flatten(3)
        planes = self._refine(self._linear(f"down{level}", cells, given), level, "before", before)
        if level + 1 < len(self.levels):
            planes = planes + self(planes, given, deep, level + 1)
        if deep and extra:
            first, rest = planes.split([deep, count - deep])
            planes = torch.cat([self._refine(first, level, "extra", extra), rest])
        cells = self._linear(f"up{level}", self._refine(planes, level, "after", after), given)
        return cells.unflatten(3, (2, -1)).transpose(2, 3).reshape(count, height, width, -1)

    def _linear(self, name: str, cells: torch.Tensor, given: torch.Tensor) -> torch.Tensor:
        result = cells.flatten(0, 2) @ self.weights[f"{name}_weight"].flatten(0, 2)
        return (
            result.unflatten(0, cells.shape[:3])
            + (given @ self.weights[f"{name}_bias"])[:, None, None]
        )

    def _refine(self, planes: torch.Tensor, level: int, stage: str, count: int) -> torch.Tensor:
        for name in self._blocks(level, stage, count):
            weights = (self.weights[name + part] for part in ("a_weight", "a_bias", "b_weight"))
            planes = ResidualBlock.apply(planes, *weights)
        return planes

    @staticmethod
    def _blocks(level: int, stage: str, count: int) -> list[str]:
        return [f"{stage}{level}{index}" for index in range(count)]

    def _add(
        self, name: str, shape: tuple[int, ...], gain: float, bias: tuple[int, ...] | None
    ) -> None:
        inputs = shape[0] * shape[1] * shape[2]
        self.weights[f"{name}_weight"] = nn.Parameter(torch.randn(shape) * gain / inputs**0.5)
        if bias:
            self.weights[f"{name}_bias"] = nn.Parameter(torch.zeros(bias))
