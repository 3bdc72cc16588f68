"""The public functions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._runtime.arrays import is_instance, is_lazy
from .._runtime.compiling.ahead import expect
from .._runtime.memory import budget
from .._runtime.threads import resolve_workers
from ..inference import BP, SBP
from ._checks import (
    check_dtype,
    check_factor,
    check_image,
    check_name,
    check_sigma,
    check_strength,
    colour_channels,
    warn,
)
from ._mosaic.image import denoise_mosaic, denoise_mosaic_stack
from ._mosaic.pattern import check_mosaic, warn_if_mosaic
from ._noise.measure import measure_noise
from ._options import NOISES, QUALITIES, Denoised, DenoiseOptions
from ._posterior.solvers import ONE_SWEEP, choose_solver
from ._regions import Region
from ._sigma_map import checked_sigma_map
from ._stacks.arrays import denoise_stack, opened
from ._stacks.axes import check_axes, has_fusion_axis
from ._stacks.labelled import Labelled
from ._stacks.planes import stream_planes
from ._tiling.image import denoise_image


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    axes: str | None = None,
    quality: str = "fast",
    model: str = "guided",
    noise: str = "gaussian",
    mask: Any = None,
    strength: float | tuple[float, float] = 1,
    grain: float = 0,
    mosaic: str | None = None,
    dtype: Any = None,
    solver: BP | SBP | str | None = None,
    seed: int = 0,
    return_std: bool = False,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Any:
    """Remove noise from an image or a stack, and fill its missing pixels.

    By default a trained U-Net predicts the potentials of a grid MRF around a pilot estimate, and
    one sweep of belief propagation gives each pixel's posterior mean and error bar.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C), or any shape with `axes`
        Integers or floats in any range; grey or RGB, with channels last. An alpha channel passes
        through unchanged. NaN and infinite values count as missing. A Dask array gives a lazy one,
        as a Zarr array does with `axes`. An xarray gives an xarray. A `Video` from
        `sbp_vision.io.read_video` gives one for `write_video`, in its own planes. A `Stack` from
        `sbp_vision.io.read_stack`, or a list of them, gives the same for `write_stack`, with the
        values that the command would write: its metadata give the axes, the bands and the pixels
        without data. Its planes are computed as they are read, which is fastest in order; after
        the first, ``clean.pixels.sigma`` is that plane's noise.
    sigma : float or array, optional
        The standard deviation of white Gaussian noise, in the image's own units: 25 for uint8,
        0.1 for floats in [0, 1]. An array (H, W) or (H, W, C) gives it for each pixel, in every
        plane of a stack. By default the noise is estimated, together with its correlation and its
        dependence on brightness. For a camera's noise leave `sigma` out, and adjust `strength`.
    axes : str, optional
        A letter for each axis of a stack, as in ``"TYXS"`` or ``"TZCYX"``. Y and X span an image,
        and S holds its colour and alpha. Along Z and T, neighbouring planes are fused, with motion
        compensation. Along C or any other letter lie separate images, each with noise of its own.
        By default an xarray's dimensions give the letters.
    quality : {"fast", "best", "draft"}
        ``"best"`` averages a deeper U-Net over flipped, rotated and shifted copies of the image (a
        geometric self-ensemble). In a stack it also fuses more frames, with a finer optical flow.
        ``"draft"`` is the pilot estimate alone, several times faster, for previews and video.
    model : {"guided", "potts"}
        ``"guided"`` takes its potentials from the U-Net. ``"potts"`` is the model of [1]_, with 256
        levels and γ = 0.05; it is slower and far weaker.
    noise : {"gaussian", "poisson", "impulse", "stripes", "rician"}
        With ``"poisson"`` the values are counts. With ``"impulse"`` some pixels have been replaced
        by wild values, and `sigma` is that of any Gaussian noise on the others. With
        ``"stripes"`` rows or columns have offsets, and `sigma` is that of the noise beside them.
        With ``"rician"`` the values are magnitudes, as in MRI: `sigma` is that of the real and of
        the imaginary part, and the result is free of the noise floor.
    mask : array of bool, shape (H, W) or that of the image, optional
        True where a pixel is missing. With ``sigma=0`` only those pixels change.
    strength : float or (float, float)
        A factor on the noise that is assumed, whether estimated or given; a pair is for luma and
        for chroma. 0 leaves that part alone, though holes, impulses and stripes are still mended.
    grain : float
        From 0 to 1: the share of the removed luma noise to put back, against a waxy look.
    mosaic : {"RGGB", "BGGR", "GRBG", "GBRG"}, optional
        The image is a Bayer mosaic, whose first 2 × 2 pixels have these colours, row by row. The
        result is a mosaic too. A `Stack` from a raw or FITS file states its own pattern.
    dtype : data-type, optional
        The result's type, by default the image's. ``np.float32`` avoids rounding. The units stay.
    solver : BP, SBP, "bp" or "sbp", optional
        By default one sweep of BP in closed form for the guided model, and the paper's SBP for the
        Potts model. SBP and any solver object get the guided model with 16 labels a pixel.
    seed : int
        For the draws of SBP. An `SBP` object uses its own seed instead.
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
        The posterior mean, in the image's shape and units, and in its type or `dtype`.
    std : array of float32
        Only with `return_std`. The error to expect at each pixel, in the same shape and units:
        about nine errors in ten are within ``1.645 * std``.

    Raises
    ------
    TypeError
        If the image does not hold numbers, or an argument is of the wrong type.
    ValueError
        If a shape or a name is not accepted, every pixel is missing, or counts are negative.
    MemoryError
        If the smallest tile does not fit into `max_memory`. The message names a budget that does.

    Warns
    -----
    UserWarning
        If an image looks like a mosaic that was not declared,
        if an option has no effect, if `sigma` or the counts seem to be in the wrong units, if a
        noisy-looking image is left as it is, if rounding to integers loses light, or if
        `max_memory` shortens the temporal window.

    See Also
    --------
    estimate_sigma : The noise level alone.
    sbp_vision.denoising.denoise_planes : The same results, a plane at a time.
    sbp_vision.denoising.build_mrf : The model, to inspect or change before it is solved.

    References
    ----------
    .. [1] N. Noorshams and M. J. Wainwright, "Stochastic Belief Propagation: A Low-Complexity
       Alternative to the Sum-Product Algorithm", IEEE Transactions on Information Theory, 2013.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.tile(np.linspace(0, 1, 64), (64, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    >>> bool(np.std(denoise(noisy) - clean) < 0.02)
    True
    """
    options = _options(sigma, quality, model, noise, solver, seed, return_std, max_memory, workers)
    options = replace(_with_controls(options, strength, grain, dtype), mosaic=check_mosaic(mosaic))
    if is_instance(image, "sbp_vision.io", "Video"):
        from ._stacks.video.clips import denoise_video

        return denoise_video(image, mask, axes, options)
    if _is_series(image) or (isinstance(image, list) and image and all(map(_is_series, image))):
        return _denoise_series(image, mask, axes, options, workers)
    labelled = Labelled(image) if is_instance(image, "xarray", "DataArray") else None
    if labelled:
        image, mask = labelled.pixels(), labelled.mask(mask)
        axes = labelled.axes() if axes is None else axes
    image = image if axes is None else opened(image)
    _warn_of_unused_quality(options, axes, getattr(image, "shape", None))
    if workers is None and is_lazy(image):
        options = replace(options, workers=1)
        expect("denoise", 1)
    if axes is None:
        clean, std = _denoise_one(*check_image(image, mask), options)
    elif options.mosaic:
        clean, std = denoise_mosaic_stack(image, mask, axes, options)
    else:
        clean, std = denoise_stack(image, mask, axes, options)
        if isinstance(image, np.ndarray) and axes.endswith("YX"):
            warn_if_mosaic(np.asarray(image)[(0,) * (image.ndim - 2)], options)
    if labelled:
        clean, std = labelled.like(clean), labelled.errors(std)
    return (clean, std) if return_std else clean


def denoise_planes(
    planes: Any,
    sigma: Any = None,
    *,
    axes: str,
    quality: str = "fast",
    model: str = "guided",
    noise: str = "gaussian",
    mask: Any = None,
    strength: float | tuple[float, float] = 1,
    grain: float = 0,
    dtype: Any = None,
    solver: BP | SBP | str | None = None,
    seed: int = 0,
    return_std: bool = False,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Iterator[Denoised]:
    """Denoise a stack or a video of any length, from a reader to a writer.

    Each plane is read once, in order, and only a window of them is held. The results are those of
    `denoise`.

    Parameters
    ----------
    planes : array-like or iterable
        A plane spans the axes from the first of Y, X and S on; the others lead. Pass anything with
        the stack's ``shape`` that gives a plane for a tuple of the leading indices, such as a
        memory map or a Zarr array. With one leading axis, any iterable of planes will do.
    sigma : float or array, optional
        The standard deviation of white Gaussian noise, or one map of it for all planes. By default
        each plane's noise is estimated.
    axes : str
        A letter for each axis of the whole stack, as for `denoise`. T and Z must lead.
    quality, model, noise : str
        As for `denoise`.
    mask : array-like of bool, optional
        True where a pixel is missing: one for all planes, or one that is shaped and indexed as
        `planes` is. A plane may also be a masked array.
    strength, grain, dtype, solver, seed, return_std, max_memory, workers : optional
        As for `denoise`.

    Returns
    -------
    iterator of Denoised
        One for each plane, with the last of the leading axes changing fastest.

    Raises
    ------
    TypeError, ValueError, MemoryError
        As for `denoise`. The arguments and the first plane are checked at once; a later plane of
        another shape or type raises `ValueError` when it is read.

    See Also
    --------
    denoise : The same for one array.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> frames = (rng.normal(100, 10, (48, 64)) for _ in range(5))
    >>> [round(each.image.mean()) for each in denoise_planes(frames, axes="TYX")]
    [100, 100, 100, 100, 100]
    """
    options = _options(sigma, quality, model, noise, solver, seed, return_std, max_memory, workers)
    options = _with_controls(options, strength, grain, dtype)
    _warn_of_unused_quality(options, axes, getattr(planes, "shape", None))
    return stream_planes(planes, mask, axes, options)


def estimate_sigma(image: Any, *, mask: Any = None) -> float:
    """Estimate the standard deviation of an image's noise, in the image's own units.

    Clipping at black and white is allowed for. For a camera's noise, which is correlated and
    depends on brightness, the figure is a mean over the image. To remove such noise, leave the
    `sigma` of `denoise` out: a number there stands for white noise.

    Parameters
    ----------
    image : array, shape (H, W) or (H, W, C)
        As for `denoise`. A Dask array is read at once.
    mask : array of bool, optional
        True where a pixel is missing.

    Returns
    -------
    float
        The standard deviation; for colour, the root of its mean square over the channels. It is 0
        for an image that shows no noise, such as a drawing.

    Raises
    ------
    TypeError
        If the image does not hold numbers.
    ValueError
        If its shape or the mask's is not accepted, or every pixel is missing.

    See Also
    --------
    denoise : Estimates the noise itself where `sigma` is left out.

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

        options = DenoiseOptions("guided", ONE_SWEEP, "fast", "gaussian", None, False, 0, 1)
        return measure_lazily(image, mask, options).sigma.compute()
    return measure_noise(Region(colour_channels(image), mask), "gaussian", None).sigma


def _options(
    sigma: Any,
    quality: str,
    model: str,
    noise: str,
    solver: BP | SBP | str | None,
    seed: int,
    return_std: bool,
    max_memory: Any,
    workers: int | None,
) -> DenoiseOptions:
    chosen = choose_solver(model, solver, seed)
    check_name("quality", quality, QUALITIES)
    check_name("noise", noise, NOISES)
    sigma_map = checked_sigma_map(sigma) if isinstance(sigma, list) or np.ndim(sigma) else None
    if sigma_map is not None and model == "potts":
        raise ValueError("the Potts model takes one sigma for all pixels; use model='guided'")
    sigma = check_sigma(sigma if sigma_map is None else sigma_map.overall, noise)
    threads = resolve_workers(workers)
    if quality == "draft" and model == "potts":
        warn("quality='draft' has no effect with model='potts'; leave one of the two out")
        quality = "fast"
    if quality == "draft" and solver is not None:
        warn("solver has no effect with quality='draft', which solves no model; leave one out")
    if seed and not isinstance(chosen, SBP):
        warn(f"seed={seed} has no effect: BP draws nothing; it is for solver='sbp' (--solver sbp)")
    elif seed and isinstance(chosen, SBP) and chosen.seed != seed:
        warn(f"seed={seed} has no effect: the solver has its own; pass SBP(..., seed={seed})")
    if quality != "draft":
        expect("denoise", threads)
    return DenoiseOptions(
        model,
        chosen,
        quality,
        noise,
        sigma,
        bool(return_std),
        budget(max_memory),
        threads,
        sigma_map,
    )


def _with_controls(
    options: DenoiseOptions, strength: Any, grain: Any, dtype: Any
) -> DenoiseOptions:
    strength, grain = check_strength(strength), check_factor("grain", grain, 1)
    if options.sigma == 0 and options.law != "poisson" and (grain or strength != (1, 1)):
        warn("strength and grain have no effect with sigma=0, which removes no noise")
    return replace(options, strength=strength, grain=grain, dtype=check_dtype(dtype))


def _warn_of_unused_quality(options: DenoiseOptions, axes: Any, shape: Any) -> None:
    if options.model == "potts" and options.quality == "best" and not has_fusion_axis(axes, shape):
        warn(
            "quality='best' has no effect with model='potts', except on temporal fusion in a "
            "stack; leave one of the two out"
        )


def _is_series(image: Any) -> bool:
    return is_instance(image, "sbp_vision.io", "Stack")


def _denoise_series(
    image: Any, mask: Any, axes: Any, options: DenoiseOptions, workers: int | None
) -> Any:
    """Denoise a `Stack`, or each of a list. Only such a call loads the file formats."""
    from ._series.stack import denoise_series

    results = []
    for stack in image if isinstance(image, list) else [image]:
        shape = stack.pixels.shape
        named = stack if axes is None else replace(stack, axes=check_axes(axes, shape))
        _warn_of_unused_quality(options, named.axes, shape)
        is_one_thread = workers is None and is_lazy(stack.pixels)
        own = replace(options, workers=1) if is_one_thread else options
        results.append(denoise_series(named, mask, own))
    clean, std = map(list, zip(*results, strict=True)) if isinstance(image, list) else results[0]
    return (clean, std) if options.return_std else clean


def _denoise_one(image: Any, mask: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    if options.mosaic:
        return denoise_mosaic(image, mask, options)[:2]
    if is_lazy(image):
        from ._tiling.lazy import denoise_lazily

        return denoise_lazily(image, mask, options)
    warn_if_mosaic(image, options)
    return denoise_image(image, mask, options)[:2]
