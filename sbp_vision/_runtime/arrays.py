"""Other libraries' objects as NumPy arrays: what each means, and not only what it stores.

No library is imported here. One that has made an object is loaded already.
"""

import sys
from typing import Any

import numpy as np

#: Pillow's modes whose stored numbers are not grey or RGB, with or without straight alpha.
_SHOWN_AS = {
    **dict.fromkeys(["P", "CMYK", "YCbCr", "HSV", "LAB", "RGBX"], "RGB"),
    **{"1": "L", "La": "LA", "PA": "RGBA", "RGBa": "RGBA"},
}
_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")


def is_instance(value: Any, module: str, name: str) -> bool:
    """Say whether `value` is of a library's class, without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(array: Any) -> bool:
    """Say whether this is a Dask array."""
    return is_instance(array, "dask.array", "Array")


def no_data_values(labelled: Any) -> list[Any]:
    """Return the values that an xarray's attributes name as standing for no data."""
    named = (labelled.attrs.get(name) for name in _NO_DATA_ATTRIBUTES)
    values = [value for each in named for value in np.ravel(each)]
    return [value for value in values if isinstance(value, np.number) and value == value]


def as_array(value: Any, name: str = "the image") -> np.ndarray:
    """Return a plain array of numbers, or a masked one if some of them are missing.

    Quantities stay in their own units. `name` is for the `TypeError` that anything else raises.
    """
    array = _convert(value, name)
    if array.dtype.kind not in "buif":
        found = type(value).__name__ if array.ndim == 0 else f"one of {array.dtype}"
        raise TypeError(f"{name} must be an array of integers or floats, not {found}")
    plain = np.asarray(np.ma.getdata(array))
    return np.ma.array(plain, mask=np.ma.getmask(array)) if np.ma.is_masked(array) else plain


def _convert(value: Any, name: str) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    if is_instance(value, "PIL.Image", "Image"):
        return _from_pillow(value)
    if is_instance(value, "torch", "Tensor"):
        return _from_torch(value)
    if is_instance(value, "xarray", "Dataset"):
        raise TypeError(f"{name} is a Dataset; pass one of its variables: {list(value.data_vars)}")
    if is_instance(value, "xarray", "DataArray"):
        array = _convert(value.data, name)
        return np.ma.masked_where(np.isin(array, no_data_values(value)), array, copy=True)
    if is_instance(value, "pandas", "DataFrame"):
        return _from_pandas(value)
    if is_instance(value, "pint", "Quantity"):
        return _convert(value.magnitude, name)
    if is_instance(value, "astropy.utils.masked", "Masked"):
        return np.ma.array(np.asarray(value.unmasked), mask=value.mask)
    if is_instance(value, "astropy.nddata", "NDData"):
        return np.ma.array(value.data, mask=np.ma.nomask if value.mask is None else value.mask)
    if is_lazy(value):
        return _convert(value.compute(), name)
    if hasattr(value, "todense"):
        return np.asarray(value.todense())
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        return _from_parts([_convert(part, name) for part in value], name)
    return np.asanyarray(value)


def _from_pillow(image: Any) -> np.ndarray:
    if image.mode == "P" and image.has_transparency_data:
        return np.asarray(image.convert("RGBA"))
    return np.asarray(image.convert(_SHOWN_AS[image.mode]) if image.mode in _SHOWN_AS else image)


def _from_torch(tensor: Any) -> np.ndarray:
    tensor = tensor.dequantize() if tensor.is_quantized else tensor.detach().to_dense()
    known = str(tensor.dtype) in ("torch.float16", "torch.float32", "torch.float64")
    return (tensor.float() if tensor.is_floating_point() and not known else tensor).numpy(
        force=True
    )


def _from_pandas(frame: Any) -> np.ndarray:
    """NumPy reads columns that allow for missing values as objects."""
    array = frame.to_numpy()
    if array.dtype.kind == "O" and all(dtype.kind in "buif" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=np.nan)
    return array


def _from_parts(parts: list[np.ndarray], name: str) -> np.ndarray:
    shapes = list(dict.fromkeys(part.shape for part in parts))
    if len(shapes) > 1:
        raise ValueError(f"the parts of {name} differ in shape: {shapes[0]} and {shapes[1]}")
    return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.stack(parts)
