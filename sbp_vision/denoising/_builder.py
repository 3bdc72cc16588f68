"""The denoising model as one `GridMRF`, for those who want to inspect or change it."""

from typing import Any

import numpy as np

from .._runtime.memory import budget, require
from .._runtime.threads import resolve_workers
from ..inference import Solution
from ..mrf import GridMRF
from ._checks import check_image, check_name, check_sigma, colour_channels
from ._noise.measure import measure_noise
from ._noise.model import LAWS
from ._posterior.grids import Edges, PlaneGrids, Terms, label_moments
from ._posterior.observation import Observation
from ._posterior.solvers import MODELS, ONE_SWEEP
from ._request import Request, to_type
from ._tiling.regions import Region


class DenoisingMRF(GridMRF):
    """The `GridMRF` that `build_mrf` returns, which can read a solution as a picture.

    The planes of a colour image lie one below the other, joined by edges of weight zero.
    """

    def __init__(self, image: np.ndarray, observation: Observation, grids: PlaneGrids) -> None:
        super().__init__(**_stack([grids.terms(p) for p in range(grids.planes)])._asdict())
        self._image, self._scene, self._fields = image, observation, grids

    def image(self, solution: Solution) -> np.ndarray:
        """Return the posterior mean, in the shape, type and units of the noisy image."""
        grids = self._fields
        moments = label_moments(solution, grids.labels, grids.workers)
        if moments.shape[1:] != self.costs.shape[:2]:
            raise ValueError(
                f"the solution is of a {moments.shape[1:]} grid, not of this model's "
                f"{self.costs.shape[:2]}"
            )
        levels = grids.mean(np.stack(np.split(moments, grids.planes, 1)))
        result = self._image.copy()
        colour_channels(result)[:] = to_type(self._scene.values(levels), result.dtype)
        return result


def build_mrf(
    image: Any,
    sigma: float | None = None,
    model: str = "guided",
    *,
    noise: str = "gaussian",
    mask: Any = None,
    workers: int | None = None,
) -> DenoisingMRF:
    """Build the model that `denoise` solves, for the whole image at once.

    The parameters are those of `denoise`.

    Returns
    -------
    GridMRF
        Its method ``image(solution)`` returns the posterior mean. For a colour image the grid is
        3H × W: luma and two colour differences, or R, G and B in the Potts model. One of a
        single tint, whose noise is estimated, has the grid of its strongest channel.

    Examples
    --------
    >>> import sbp_vision as sv
    >>> noisy = np.random.default_rng(0).normal(100, 5, (40, 60))
    >>> mrf = build_mrf(noisy, 5)
    >>> mrf.costs.shape
    (40, 60, 16)
    >>> mrf.image(sv.solve(mrf, sv.BP(iterations=1, tolerance=0))).shape
    (40, 60)
    """
    check_name("model", model, MODELS)
    check_name("noise", noise, LAWS)
    sigma, threads = check_sigma(sigma, noise), resolve_workers(workers)
    image, mask = check_image(image if np.ma.isMaskedArray(image) else np.asarray(image), mask)
    picture = Region(colour_channels(image), mask)
    needed = picture.pixels.size * Request(model, ONE_SWEEP, False).bytes_per_pixel(1)
    require(needed, budget(None), "a model of the whole image, which `denoise` would tile,")
    observation = Observation(picture, (0, 0), measure_noise(picture, noise, sigma))
    return DenoisingMRF(image.copy(), observation, observation.grids(model, threads))


def _stack(grids: list[Terms]) -> Terms:
    if len(grids) == 1:
        return grids[0]
    height, width, _ = grids[0].costs.shape

    def join(pairs: list[Any], seam: float) -> Edges | None:
        if pairs[0] is None:
            return None
        between = np.full((1, width), seam, np.float32)
        down = np.concatenate([part for _, down in pairs for part in (between, down)][1:])
        return np.concatenate([across for across, _ in pairs]), down

    ones = np.ones((height, width - 1), np.float32), np.ones((height - 1, width), np.float32)
    return Terms(
        np.concatenate([grid.costs for grid in grids]),
        grids[0].pairwise,
        weights=join([ones] * len(grids), 0),
        shifts=join([grid.shifts for grid in grids], 0),
        widths=join([grid.widths for grid in grids], 1),
    )
