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
from ._posterior.guided import GuidedGrids
from ._posterior.observation import Observation
from ._posterior.solvers import MODELS, ONE_SWEEP
from ._posterior.tile import tile_bytes_per_pixel
from ._regions import Region, to_type


class DenoisingMRF(GridMRF):
    """The `GridMRF` that `build_mrf` returns, which can convert a solution to an image.

    Make one with `build_mrf`, not with the constructor. The planes of a colour image lie one below
    the other, joined by edges of weight zero.
    """

    def __init__(self, image: np.ndarray, observation: Observation, grids: PlaneGrids) -> None:
        super().__init__(**_stack(list(grids.plane_terms()))._asdict())
        self._image, self._observation, self._grids = image, observation, grids

    def image(self, solution: Solution) -> np.ndarray:
        """Return the posterior mean as an image, with faint sources restored as `denoise` does.

        Parameters
        ----------
        solution : Solution
            What `solve` returned for this model.

        Returns
        -------
        array
            In the shape, type and units of the noisy image.

        Raises
        ------
        ValueError
            If the solution is of a grid of another size.
        """
        grids = self._grids
        moments = label_moments(solution, grids.workers)
        if moments.shape[1:] != self.costs.shape[:2]:
            raise ValueError(
                f"the solution is of a {moments.shape[1:]} grid, not of this model's "
                f"{self.costs.shape[:2]}"
            )
        levels = grids.mean(np.stack(np.split(moments, grids.planes, 1)))
        if isinstance(grids, GuidedGrids):
            levels = self._observation.checked(levels, None)[0]
        result = self._image.copy()
        colour_channels(result)[:] = to_type(self._observation.values(levels), result.dtype)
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

    The guided model comes with labels, as `denoise` builds it for a solver object. By default
    `denoise` solves the same terms in closed form, which differs by a few hundredths of σ.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C)
        Integers or floats; grey or RGB, with channels last and an optional alpha channel.
    sigma : float, optional
        The standard deviation of white Gaussian noise, in the image's own units. By default the
        noise is estimated.
    model : {"guided", "potts"}
        Potentials predicted by a U-Net, on 16 labels around a pilot estimate; or the paper's Potts
        model, on 256 grey levels.
    noise : {"gaussian", "poisson", "impulse"}
        The kind of noise, as for `denoise`.
    mask : array of bool, shape (H, W) or that of the image, optional
        True where a pixel is missing.
    workers : int, optional
        Threads. By default one for each core.

    Returns
    -------
    DenoisingMRF
        A `GridMRF` whose method ``image(solution)`` returns the posterior mean. For a colour image
        the grid is 3H × W: luma and two colour differences, or R, G and B in the Potts model. An
        image of a single tint, whose noise is estimated, has the grid of its strongest channel.

    Raises
    ------
    TypeError, ValueError
        As for `denoise`.
    MemoryError
        If the model of the whole image does not fit into memory.

    See Also
    --------
    denoise : Build the model, solve it and read the result out, tile by tile.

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
    region = Region(colour_channels(image), mask)
    needed = region.pixels.size * tile_bytes_per_pixel(model, ONE_SWEEP, 1)
    require(needed, budget(None), "a model of the whole image, which `denoise` would tile,")
    observation = Observation(region, (0, 0), measure_noise(region, noise, sigma), threads)
    return DenoisingMRF(image.copy(), observation, observation.grids(model))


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
