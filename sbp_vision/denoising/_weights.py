"""The trained networks that ship with the package; ``python -m training denoising`` trains them."""

from functools import cache
from pathlib import Path

import numpy as np

from .._runtime.networks.convolution import dense, pack
from .._runtime.networks.unet import UNet

WEIGHTS = Path(__file__).parent / "weights"


@cache
def unet(name: str) -> UNet:
    with np.load(WEIGHTS / f"{name}.npz") as arrays:
        return UNet(dict(arrays))


def estimator_layer(name: str, values: np.ndarray) -> np.ndarray:
    """Apply one linear layer of the noise estimator to the last axis."""
    return dense(values, *_estimator()[name])


@cache
def _estimator() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    with np.load(WEIGHTS / "estimator.npz") as arrays:
        return {
            name: (pack(arrays[f"{name}_weight"][None, None]), arrays[f"{name}_bias"].astype("f4"))
            for name in {key.split("_")[0] for key in arrays}
        }
