"""FITS's stored numbers and the physical values that they stand for, and its checksums."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

BLOCK = 2880  # bytes, of which every header and every array takes a whole number
STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# FITS has one sign for each width, and stores the other with this offset.
OFFSET = {"int8": -128, "uint16": 2**15, "uint32": 2**31, "uint64": 2**63}


def _scaling(header: Any) -> tuple[Any, Any, int | None]:
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    return (
        header.get("BSCALE", 1),
        header.get("BZERO", 0),
        blank if isinstance(blank, int) else None,
    )


def physical_type(header: Any) -> tuple[np.dtype, float | None]:
    """Return the type of the values that a header's scaling gives, and that of a blank pixel."""
    stored = np.dtype(STORED[header["BITPIX"]]).newbyteorder("=")
    scale, zero, blank = _scaling(header)
    if stored.kind == "f":
        return stored, math.nan
    opposite = np.dtype(f"{'i' if stored.kind == 'u' else 'u'}{stored.itemsize}")
    if scale == 1 and zero in (0, OFFSET[opposite.name]):
        return opposite if zero else stored, None if blank is None else blank + int(zero)
    # float32 must still tell one stored step from the next.
    is_fine = stored.itemsize > 2 or abs(zero) > 2**20 * abs(scale)
    return np.dtype("f8" if is_fine else "f4"), math.nan


def to_physical(values: np.ndarray, header: Any, dtype: np.dtype) -> np.ndarray:
    scale, zero, blank = _scaling(header)
    if (scale, zero) == (1, 0):
        return values
    if dtype.kind != "f":
        return values.astype(dtype) + dtype.type(int(zero))  # wraps around, as it should
    physical = values * np.float64(scale) + zero
    return physical if blank is None else np.where(values == blank, np.nan, physical)


def to_stored(values: np.ndarray, header: Any) -> np.ndarray:
    stored, (scale, zero, blank) = np.dtype(STORED[header["BITPIX"]]), _scaling(header)
    if values.dtype.kind != "f":
        values = values - values.dtype.type(int(zero))
    elif (scale, zero) != (1, 0):
        values = (values.astype(np.float64) - zero) / scale
    if values.dtype.kind == "f" and stored.kind != "f":
        limits, is_blank = np.iinfo(stored), np.isnan(values)
        if is_blank.any() and blank is None:
            raise ValueError("its header has no BLANK value for the pixels that are NaN")
        steps = np.nan_to_num(values).round().clip(limits.min, limits.max)
        if blank is not None:
            steps[steps == blank] += 1 if blank < limits.max else -1
            steps[is_blank] = blank
        values = steps
    return np.ascontiguousarray(values, stored)


def checksum(blocks: Iterable[bytes | memoryview], total: int = 0) -> int:
    """Return the ones' complement sum of 32-bit words, as the checksum convention defines it."""
    total += sum(int(np.frombuffer(block, ">u4").sum(dtype=np.uint64)) for block in blocks)
    return (total - 1) % 0xFFFFFFFF + 1 if total else 0


def spelled(value: int) -> str:
    """Return the 16 letters and digits whose words add up to `value` more than zeros do."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for first in 0, 2:
            while not bytes(codes[first : first + 2]).isalnum():
                codes[first], codes[first + 1] = codes[first] + 1, codes[first + 1] - 1
        columns.append(codes)
    text = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    return text[-1] + text[:-1]  # the card's value starts one byte before a word
