"""An xarray's `DataArray`: its names give the axes, and its labels pass to the result."""

from typing import Any

import numpy as np

from ..._runtime.arrays import as_array, is_instance, is_lazy, no_data_values

_NAMES = {
    "Y": "y row rows lat latitude northing height",
    "X": "x col cols column columns lon long longitude easting width",
    "T": "t time times frame frames valid_time",
    "Z": "z depth plane planes pln slice slices",
    "S": "s rgb rgba color colour",
    "C": "c ch channel channels band bands wavelength",
}
_LETTER_OF = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_COLOURS = [
    names[:count]
    for names in (["r", "g", "b", "a"], ["red", "green", "blue", "alpha"])
    for count in (3, 4)
]


class Labelled:
    def __init__(self, array: Any) -> None:
        self._array, self._data = array, array.data
        self._no_data: Any = array.isin(no_data_values(array)) if no_data_values(array) else None

    def axes(self) -> str | None:
        """Return the letters that the dimensions' names stand for, or None if they say nothing."""
        letters = [self._letter(name) for name in self._array.dims]
        unnamed = [axis for axis, letter in enumerate(letters) if letter == "Q"]
        if len(letters) <= 2 or len(unnamed) == len(letters):
            return None
        missing = [letter for letter in "YX" if letter not in letters]
        for letter, axis in zip(missing[::-1], unnamed[::-1], strict=False):
            letters[axis] = letter
        if not {"Y", "X"} <= set(letters) or any(letters.count(each) > 1 for each in "YXSTZ"):
            raise ValueError(
                f"the dimensions {self._array.dims} do not say which two span an image; "
                "give a letter for each, as in axes='TYX'"
            )
        return "".join(letters)

    def pixels(self) -> Any:
        return self._data if is_lazy(self._data) else as_array(self._data)

    def mask(self, mask: Any) -> Any:
        """Return the given mask, joined by the pixels that hold the no-data value."""
        if self._no_data is None and not is_instance(mask, "xarray", "DataArray"):
            return mask
        array = self._array
        if mask is None:
            return self._no_data.data
        if not is_instance(mask, "xarray", "DataArray"):
            mask = mask if is_lazy(mask) else as_array(mask, "the mask")
            letters = self.axes() or "YXS"
            spatial = [name for name, a in zip(array.dims, letters, strict=False) if a in "YX"]
            mask = type(array)(mask, dims=spatial if mask.ndim == 2 else array.dims)
        if any(array.sizes.get(name) != size for name, size in mask.sizes.items()):
            raise ValueError(
                f"the mask's sizes {dict(mask.sizes)} are not the image's, {dict(array.sizes)}"
            )
        if any(
            not mask.indexes[n].equals(array.indexes[n]) for n in {*mask.indexes} & {*array.indexes}
        ):
            raise ValueError("the mask's coordinates differ; call mask.reindex_like(image) first")
        spread = mask.variable.astype(bool).set_dims(dict(array.sizes)).transpose(*array.dims).data
        return spread if self._no_data is None else spread | self._no_data.data

    def like(self, clean: Any) -> Any:
        """Return the result with the input's labels, and its no-data values where they were."""
        if self._no_data is not None:
            clean = np.where(self._no_data.data, self.pixels(), clean)
        return self._array.copy(data=self._with_units(clean))

    def errors(self, std: Any) -> Any:
        if std is None:
            return None
        if self._no_data is not None:
            std = np.where(self._no_data.data, np.float32(np.nan), std)
        labelled = self._array.copy(data=self._with_units(std))
        labelled.encoding = {}
        labelled.attrs = {key: value for key, value in labelled.attrs.items() if key == "units"}
        return labelled

    def _with_units(self, values: Any) -> Any:
        if is_instance(self._data, "pint", "Quantity"):
            return type(self._data)(values, self._data.units)
        return values

    def _letter(self, name: Any) -> str:
        labels = self._array.coords[name].values if name in self._array.coords else np.empty(0)
        if labels.dtype.kind in "UO" and [str(each).lower() for each in labels[:5]] in _COLOURS:
            return "S"
        return "T" if labels.dtype.kind in "mM" else _LETTER_OF.get(str(name).lower(), "Q")
