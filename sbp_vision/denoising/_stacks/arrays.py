"""A stack that is one array."""

from typing import Any

import numpy as np

from ..._runtime.arrays import is_instance, is_lazy
from .._checks import check_array, check_mask, either
from .._options import DenoiseOptions
from .axes import check_axes, layout, mask_shapes
from .windows import denoise_into, plan_windows


def opened(image: Any) -> Any:
    """Return a Zarr array as a Dask one, and anything else as it is."""
    if not is_instance(image, "zarr", "Array"):
        return image
    try:
        import dask.array as da
    except ImportError:
        raise ValueError(
            "a Zarr stack is denoised lazily, which takes Dask: pip install 'sbp-vision[dask]'; "
            "or stream it through sbp_vision.denoising.denoise_planes"
        ) from None
    return da.from_zarr(image)


def denoise_stack(image: Any, mask: Any, axes: Any, options: DenoiseOptions) -> tuple[Any, Any]:
    """Return the stack denoised, and its error bars or None."""
    image, hidden = check_array(image)
    axes = check_axes(axes, image.shape)
    order = layout(axes, image.shape)
    if mask is not None:
        shapes = mask_shapes(axes, image.shape)
        mask = check_mask(mask, shapes, is_lazy(image))
        mask = mask.reshape(shapes[mask.shape])
    mask = either(mask, hidden)
    images, masks = order.images(image), None if mask is None else order.images(mask)
    if is_lazy(image):
        from .lazy import denoise_blocks

        clean, std = denoise_blocks(images, masks, order.letters, options)
        std = None if std is None else order.restored(std).rechunk(image.chunks)
        return order.restored(clean).rechunk(image.chunks), std

    dtype = options.result_type(image.dtype)
    results = image.size * (dtype.itemsize + 4 * options.return_std)
    lengths, first = images.shape[:-3], images[(0,) * len(order.letters)]
    windows = plan_windows(order.letters, lengths, first, options, results)
    clean = np.empty(image.shape, dtype)
    std = np.empty(image.shape, np.float32) if options.return_std else None
    outputs = order.images(clean), None if std is None else order.images(std)
    denoise_into(outputs, images, masks, windows)
    return clean, std
