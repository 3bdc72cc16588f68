"""The public functions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._runtime.arrays import is_instance, is_lazy
from .._runtime.compiling.ahead import expect
from .._runtime.memory import budget
from .._runtime.threads import resolve_workers
from ..inference import BP, SBP
from ._checks import check_image, check_name, check_sigma, colour_channels
from ._noise.measure import measure_noise
from ._options import NOISES, Denoised, DenoiseOptions
from ._posterior.solvers import choose_solver
from ._request import QUALITIES, Request
from ._stacks.arrays import denoise_stack, opened
from ._stacks.labelled import Labelled
from ._stacks.planes import stream_planes
from ._tiling.picture import denoise_picture
from ._tiling.regions import Region


def denoise(
    image: Any,
    sigma: float | None = None,
    *,
    axes: str | None = None,
    quality: str = "fast",
    model: str = "guided",
    noise: str = "gaussian",
    mask: Any = None,
    solver: BP | SBP | str | None = None,
    seed: int = 0,
    return_std: bool = False,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Any:
    """Remove noise from an image or a stack, and fill its missing pixels.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C), or any shape with `axes`
        Integers or floats in any range; grey or RGB, with channels last. An alpha channel passes
        through unchanged. NaN and infinite values count as missing. A Dask array gives a lazy one,
        as a Zarr array does with `axes`. An xarray gives an xarray.
    sigma : float, optional
        The standard deviation of white Gaussian noise, in the image's own units: 25 for uint8,
        0.1 for floats in [0, 1]. By default the noise is estimated, together with its correlation
        and its dependence on brightness; that is the setting for photographs.
    axes : str, optional
        A letter for each axis of a stack, as in ``"TYXS"`` or ``"TZCYX"``. Y and X span a picture,
        and S holds its colour and alpha. Along Z and T, planes lend each other evidence, with
        motion followed. Along C or any other letter lie separate pictures, each with noise of its
        own. By default an xarray's dimensions give the letters.
    quality : {"fast", "best"}
        ``"best"`` averages a deeper model over turned copies of the picture, and in a stack takes
        more planes and finer motion.
    model : {"guided", "potts"}
        ``"potts"`` is the paper's model, with 256 levels and γ = 0.05. It is slower and far weaker.
    noise : {"gaussian", "poisson", "impulse", "stripes"}
        With ``"poisson"`` the values are counts. With ``"impulse"`` some pixels have been replaced
        by wild values, and `sigma` is that of any Gaussian noise on the others. With
        ``"stripes"`` rows or columns have offsets, and `sigma` is that of the noise beside them.
    mask : array of bool, shape (H, W) or that of the image, optional
        True where a pixel is missing. With ``sigma=0`` only those pixels change.
    solver : BP, SBP, "bp" or "sbp", optional
        By default one sweep of BP for the guided model, and the paper's SBP for the Potts model.
    seed : int
        For the draws of SBP, where `solver` does not bring a seed of its own.
    return_std : bool
        Return the error bars too.
    max_memory : int or str, optional
        Bytes, or a size such as ``"2GB"``, for the result and the work; for a Dask array, for each
        task. By default three quarters of the machine's or the container's memory.
    workers : int, optional
        Threads. By default one for each core, or one for each task of a Dask array. They never
        change the result.

    Returns
    -------
    clean : array
        The posterior mean, in the image's shape, type and units.
    std : array of float32
        Only with `return_std`. The error to expect at each pixel, in the same shape and units:
        nine errors in ten are within ``1.645 * std``.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.tile(np.linspace(0, 1, 64), (64, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> bool(np.std(denoise(noisy) - clean) < 0.02)
    True
    """
    request = Request(model, choose_solver(model, solver, seed), bool(return_std), quality)
    options = _options(request, noise, sigma, max_memory, workers)
    labelled = Labelled(image) if is_instance(image, "xarray", "DataArray") else None
    if labelled:
        image, mask = labelled.pixels(), labelled.mask(mask)
        axes = labelled.axes() if axes is None else axes
    image = image if axes is None else opened(image)
    if workers is None and is_lazy(image):
        options = replace(options, workers=1)
        expect("denoise", 1)
    if axes is None:
        clean, std = _denoise_one(*check_image(image, mask), options)
    else:
        clean, std = denoise_stack(image, mask, axes, options)
    if labelled:
        clean, std = labelled.like(clean), labelled.errors(std)
    return (clean, std) if return_std else clean


def denoise_planes(
    planes: Any,
    sigma: float | None = None,
    *,
    axes: str,
    quality: str = "fast",
    model: str = "guided",
    noise: str = "gaussian",
    mask: Any = None,
    solver: BP | SBP | str | None = None,
    seed: int = 0,
    return_std: bool = False,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Iterator[Denoised]:
    """Denoise a stack or a video of any length, from a reader to a writer.

    Each plane is read once, in order, and only a window of them is held. The results are those of
    `denoise`, whose parameters these are too.

    Parameters
    ----------
    planes : array-like or iterable
        A plane spans the axes from the first of Y, X and S on; the others lead. Pass anything with
        the stack's ``shape`` that gives a plane for a tuple of the leading indices, such as a
        memory map or a Zarr array. With one leading axis, any iterable of planes will do.
    mask : array-like of bool, optional
        One for all planes, or one that is shaped and indexed as `planes` is. A plane may also be a
        masked array.

    Returns
    -------
    iterator of Denoised
        One for each plane, with the last of the leading axes changing fastest.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> frames = (rng.normal(100, 10, (48, 64)) for _ in range(5))
    >>> [round(each.image.mean()) for each in denoise_planes(frames, axes="TYX")]
    [100, 100, 100, 100, 100]
    """
    request = Request(model, choose_solver(model, solver, seed), bool(return_std), quality)
    options = _options(request, noise, sigma, max_memory, workers)
    return stream_planes(planes, mask, axes, options)


def estimate_sigma(image: Any, *, mask: Any = None) -> float:
    """Estimate the standard deviation of an image's noise, in the image's own units.

    Clipping at black and white is allowed for. For a camera's noise, which is correlated and
    depends on brightness, the figure is a mean over the picture. To remove such noise, leave the
    `sigma` of `denoise` out: a number there stands for white noise.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C)
        As for `denoise`. A Dask array is read at once.
    mask : array of bool, optional
        True where a pixel is missing.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_sigma(noisy))
    5
    """
    if is_instance(image, "xarray", "DataArray"):
        image, mask = Labelled(image).pixels(), Labelled(image).mask(mask)
    image, mask = check_image(image, mask)
    if is_lazy(image):
        from ._tiling.lazy import measure_lazily

        return measure_lazily(image, mask, "gaussian", None).sigma.compute()
    return measure_noise(Region(colour_channels(image), mask), "gaussian", None).sigma


def _options(
    request: Request, noise: str, sigma: Any, max_memory: Any, workers: int | None
) -> DenoiseOptions:
    check_name("quality", request.quality, QUALITIES)
    check_name("noise", noise, NOISES)
    sigma, threads = check_sigma(sigma, noise), resolve_workers(workers)
    expect("denoise", threads)
    return DenoiseOptions(request, noise, sigma, budget(max_memory), threads)


def _denoise_one(image: Any, mask: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    if is_lazy(image):
        from ._tiling.lazy import denoise_lazily

        return denoise_lazily(image, mask, options)
    return denoise_picture(image, mask, options)[:2]
