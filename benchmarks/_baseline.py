"""The denoiser's U-Nets with and without the MRF, as ``--stages baseline`` trains them.

Both get the same noise model and pilot estimate, and nothing is done to either's result afterwards.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from sbp_vision._runtime.networks.unet import UNet
from sbp_vision.denoising._noise.colour import mix
from sbp_vision.denoising._noise.measure import measure_noise
from sbp_vision.denoising._posterior import potentials
from sbp_vision.denoising._posterior.guided import GuidedGrids, NoisyLevels
from sbp_vision.denoising._posterior.observation import Observation
from sbp_vision.denoising._posterior.solvers import ONE_SWEEP
from sbp_vision.denoising._regions import Region

WEIGHTS = Path(__file__).parent / "weights"
COLUMNS = "U-Net alone", "U-Net and MRF", "the MRF's lead"
METHOD = (
    "The same U-Nets were trained twice, from the same start and on the same batches: to predict "
    "the image directly, and to predict the MRF's potentials. Each run had 1,000 steps, where the "
    "shipped networks had 17,000, so the comparison says nothing of longer training."
)
_WORKERS = 2


@cache
def _unet(name: str) -> UNet:
    with np.load(WEIGHTS / f"{name}.npz") as arrays:
        return UNet(dict(arrays))


def _direct(noisy: NoisyLevels) -> np.ndarray:
    pilot = noisy.pilot(_WORKERS)
    planes, height, width = pilot.planes.shape
    inputs = potentials._features(pilot, _WORKERS)
    outputs = [
        _unet(f"direct_{name}")(inputs, pilot.conditions, _WORKERS).inner
        for name in ("luma", "chroma")[:planes]
    ]
    offsets = np.dstack([part[:height, :width, :: potentials.OUTPUTS] for part in outputs])
    return mix(pilot.to_levels, pilot.planes + np.moveaxis(offsets, 2, 0) * pilot.deviations)


def _through_mrf(noisy: NoisyLevels) -> np.ndarray:
    with mock.patch.object(potentials, "unet", lambda name: _unet(f"mrf_{name}")):
        grids = GuidedGrids(noisy, False, _WORKERS)
        return grids.mean(grids.infer(ONE_SWEEP))


def _pilot(noisy: NoisyLevels) -> np.ndarray:
    return noisy.pilot(_WORKERS).levels()


def _denoiser(method: Callable[[NoisyLevels], np.ndarray]) -> Callable[..., np.ndarray]:
    def denoise(noisy: np.ndarray, sigma: float | None = None) -> np.ndarray:
        region = Region(np.atleast_3d(noisy), None)
        noise = measure_noise(region, "gaussian", sigma)
        observation = Observation(region, (0, 0), noise, _WORKERS)
        return observation.values(method(observation.noisy_levels())).reshape(noisy.shape)

    return denoise


unet_alone, unet_and_mrf, pilot_alone = map(_denoiser, (_direct, _through_mrf, _pilot))
