"""ImageJ's dialect: a description of ``key=value`` lines, and planes that follow each other."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..metadata import Metadata, even_spacing, with_native
from ..planes import Stack, count_planes, is_upright
from .tags import DESCRIPTION, LAYOUT, Tag, raw_tag

IMAGEJ = "the ImageJ metadata (labels, colours, regions)"
_BINARY = 50838, 50839
_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
_MICRONS = "micron", "microns", "um", "μm"


def read_metadata(metadata: Metadata, page: Any) -> Metadata:
    stated = page.parent.imagej_metadata
    texts = [raw_tag(tag)[3] for tag in page.tags.getall(DESCRIPTION)]
    description = next(text for text in texts if text.startswith((b"ImageJ=", b"SCIFIO=")))
    binary = [raw_tag(page.tags[code]) for code in _BINARY if code in page.tags]
    spacing = {}
    if (unit := _unit(stated.get("unit", "pixel"))) not in ("pixel", "pixels"):
        if resolution := metadata.native[LAYOUT].resolution:
            (across, by), (down, down_by), _ = resolution
            spacing["X"] = by / across, unit
            spacing["Y"] = down_by / down, _unit(stated.get("yunit", unit))
        with suppress(KeyError, ValueError):
            spacing["Z"] = abs(float(stated["spacing"])), _unit(stated.get("zunit", unit))
    with suppress(KeyError, ValueError):
        spacing["T"] = float(stated["finterval"]), _unit(stated.get("tunit", "s"))
    own = description.rstrip(b"\0"), binary, spacing
    return with_native(replace(metadata, spacing=spacing), {IMAGEJ: own})


def holds(stack: Stack) -> bool:
    """Say whether ImageJ can open such a stack as a hyperstack."""
    kinds = ("L", "uint8"), ("L", "uint16"), ("L", "int16"), ("L", "float32"), ("RGB", "uint8")
    is_ordered = re.fullmatch("T?Z?C?|[IQ]", stack.axes[: len(stack.leading)])
    return (
        bool(is_ordered) and is_upright(stack) and (stack.bands, stack.pixels.dtype.name) in kinds
    )


def original(stack: Stack) -> tuple[bytes, list[Tag]] | None:
    """Return the description and the binary tags that a stack came with, if they still hold."""
    own, layout = stack.metadata.native.get(IMAGEJ), stack.metadata.native.get(LAYOUT)
    types = () if "S" in stack.axes else ("uint8", "uint16", "float32")  # that ImageJ opens
    is_true = (
        own and layout and layout.fits(stack.pixels, types) and own[2] == stack.metadata.spacing
    )
    return own[:2] if own and is_true else None


def describe(stack: Stack) -> tuple[bytes, tuple[float, float] | None]:
    """Return a new description, and the pixels to a unit of length."""
    sizes = dict(zip(stack.axes, stack.leading, strict=False))
    lines: dict[str, object] = {"ImageJ": "1.11a", "images": count_planes(stack)}
    lines |= {name: sizes[axis] for axis, name in _COUNTS.items() if axis in sizes}
    if len(sizes) > 1 or "C" in sizes:
        lines |= {"hyperstack": "true", "mode": "grayscale"}
    spacing = even_spacing(stack.metadata)
    for axis, name in ("Z", "spacing"), ("T", "finterval"):
        lines |= {name: float(spacing[axis][0])} if axis in spacing else {}
    units = {axis: _escaped(unit) for axis, (_, unit) in spacing.items()}
    usual = next((units[axis] for axis in "XYZ" if axis in units), None)
    lines |= {"unit": usual} if usual else {}
    lines |= {
        f"{axis.lower()}unit": units[axis] for axis in "YZ" if units.get(axis, usual) != usual
    }
    lines |= {"tunit": units["T"]} if units.get("T", "s") != "s" else {}
    steps = [spacing[axis][0] for axis in "XY" if axis in spacing and spacing[axis][0] > 0]
    resolution = (1 / steps[0], 1 / steps[-1]) if steps else None
    return "".join(f"{key}={value}\n" for key, value in lines.items()).encode(), resolution


def is_complete(tiff: Any) -> bool:
    """Say whether the file holds as many planes as its description counts."""
    page, held = tiff.pages.first, sum(series.size for series in tiff.series)
    return tiff.imagej_metadata.get("images", 1) * page.imagewidth * page.imagelength <= held


def _unit(text: object) -> str:
    unit = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))
    return "µm" if unit in _MICRONS else "s" if unit == "sec" else unit


def _escaped(unit: str) -> str:
    """Spell all but plain letters as ImageJ does, so that a unit can never start a new line."""
    return re.sub(r"[^ -<>-\[\]-~]", lambda match: f"\\u{min(ord(match[0]), 0xFFFD):04X}", unit)
