"""OME-TIFF: an XML description of every series, which says in which pages each one lies."""

import math
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree as xml

from ..metadata import Metadata, even_spacing, left_out, with_native
from ..planes import Stack, count_planes, is_upright
from .tags import LAYOUT

OME = "the OME-XML"
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_TYPES |= {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_STEPS = {axis: (f"PhysicalSize{axis}", "µm") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
_LENGTHS, _TIMES = r"[kcmµnp]?m|Å|in|ft", r"[mµnp]?s|min|h|d"
_SYNONYMS = {"inch": "in", "msec": "ms", "us": "µs", "hour": "h", "meter": "m"}


class _OmeImage(NamedTuple):
    document: str
    position: int
    spacing: dict[str, tuple[float, str]]


def stored_images(document: str) -> list[tuple[int, xml.Element]]:
    """Return the position and the ``Pixels`` of each image that lies in TIFF pages."""
    images = xml.fromstring(document).iterfind("{*}Image")
    found = [(n, image.find("{*}Pixels/{*}TiffData/..")) for n, image in enumerate(images)]
    return [(position, pixels) for position, pixels in found if pixels is not None]


def read_metadata(metadata: Metadata, document: str, position: int, pixels: Any) -> Metadata:
    own = _OmeImage(document, position, _spacing(pixels))
    return with_native(replace(metadata, spacing=own.spacing), {OME: own})


def pixel_size(document: str) -> dict[str, tuple[float, str]]:
    """Return the steps along X and Y, if all the images of a document agree on them."""
    with suppress(xml.ParseError):
        spacings = [_spacing(pixels) for _, pixels in stored_images(document)]
        sizes = [{axis: each[axis] for axis in "XY" if axis in each} for each in spacings]
        if sizes and all(size == sizes[0] for size in sizes):
            return sizes[0]
    return {}


def _spacing(pixels: Any) -> dict[str, tuple[float, str]]:
    spacing = {}
    for axis, (name, usual) in _STEPS.items():
        with suppress(KeyError, ValueError):
            spacing[axis] = float(pixels.attrib[name]), pixels.get(f"{name}Unit", usual)
    return spacing


def lack(stack: Stack) -> str | None:
    if _is_unchanged(stack):
        return None
    if stack.pixels.dtype.name not in _TYPES:
        return f"{stack.pixels.dtype.name} values"
    return None if _leading_axes(stack) is not None else f"the axes {stack.axes}"


def describe(stacks: Sequence[Stack]) -> bytes:
    """Return the XML for these stacks in successive pages: their own, as far as that holds."""
    own: list[Any] = [stack.metadata.native.get(OME) for stack in stacks]
    is_kept = all(map(_is_unchanged, stacks)) and len({image.document for image in own}) == 1
    if is_kept and (positions := [image.position for image in own]) == sorted(set(positions)):
        root = xml.fromstring(own[0].document)
        images = root.findall("{*}Image")
        for position, _ in stored_images(own[0].document):
            if position not in positions:
                root.remove(images[position])
        described = [images[position].find("{*}Pixels") for position in positions]
        for pixels, stack in zip(described, stacks, strict=True):
            if not stack.metadata.native[LAYOUT].fits(stack.pixels):
                pixels.set("Type", _TYPES[stack.pixels.dtype.name])
                pixels.attrib.pop("SignificantBits", None)
    else:
        if any(own):
            left_out(f"{OME}, but for the axes and their scale,", "it describes other pixels")
        root = xml.Element(f"{{{_SCHEMA}}}OME")
        described = [_add_image(root, stack, number) for number, stack in enumerate(stacks)]
    page = 0
    for pixels, stack in zip(described, stacks, strict=True):
        page += _place(pixels, page, count_planes(stack))
    root.set("UUID", uuid.uuid4().urn)
    return serialised(root)


def _is_unchanged(stack: Stack) -> bool:
    own, layout = stack.metadata.native.get(OME), stack.metadata.native.get(LAYOUT)
    fits = layout and layout.fits(stack.pixels, _TYPES)
    return bool(own and fits and own.spacing == stack.metadata.spacing)


def _leading_axes(stack: Stack) -> str | None:
    """Return the leading axes in OME's letters; one that the file did not explain becomes Z."""
    axes = stack.axes[: len(stack.leading)]
    axes = re.sub("[IQ]", "T" if "Z" in axes else "Z", axes)
    is_held = is_upright(stack) and set(axes) <= set("ZCT") and len(set(axes)) == len(axes)
    return axes if is_held else None


def _add_image(root: xml.Element, stack: Stack, number: int) -> xml.Element:
    leading, samples = _leading_axes(stack) or "", len(stack.bands)
    sizes = dict.fromkeys("ZCT", 1) | dict(zip(leading + "YX", stack.pixels.shape, strict=False))
    attributes = {
        "ID": f"Pixels:{number}",
        "DimensionOrder": "XY" + "".join(dict.fromkeys(leading[::-1] + "CZT")),
        "Type": _TYPES[stack.pixels.dtype.name],
        **{f"Size{axis}": str(n * (samples if axis == "C" else 1)) for axis, n in sizes.items()},
    }
    for axis, (step, unit) in even_spacing(stack.metadata).items():
        unit = _SYNONYMS.get(unit, unit)
        if (
            axis in _STEPS
            and re.fullmatch(_TIMES if axis == "T" else _LENGTHS, unit)
            and 0 < step < math.inf
        ):
            attributes |= {_STEPS[axis][0]: repr(float(step)), f"{_STEPS[axis][0]}Unit": unit}
        else:
            left_out(f"the step along {axis}", f"OME cannot state {step:g} of the unit {unit!r}")
    image = xml.SubElement(root, f"{{{_SCHEMA}}}Image", ID=f"Image:{number}")
    pixels = xml.SubElement(image, f"{{{_SCHEMA}}}Pixels", attributes)
    for channel in range(sizes["C"]):
        identity = {"ID": f"Channel:{number}:{channel}", "SamplesPerPixel": str(samples)}
        xml.SubElement(pixels, f"{{{_SCHEMA}}}Channel", identity)
    return pixels


def _place(pixels: Any, first_page: int, count: int) -> int:
    """Point an image at `count` pages of this file, in the order of its dimensions."""
    for old in pixels.findall("{*}TiffData"):
        pixels.remove(old)
    tag = pixels.tag.removesuffix("Pixels") + "TiffData"
    before = len(pixels) - len(pixels.findall("{*}Plane") + pixels.findall("{*}AnnotationRef"))
    pixels.insert(before, xml.Element(tag, IFD=str(first_page), PlaneCount=str(count)))
    return count


def serialised(root: xml.Element) -> bytes:
    """Readers know the description by its last letters, so OME's names must have no prefix."""

    def unprefix(element: xml.Element, outer: str) -> None:
        space, _, element.tag = element.tag.lstrip("{").rpartition("}")
        if space != outer:
            element.set("xmlns", space)
        for child in element:
            unprefix(child, space)

    unprefix(root, "")
    return b'<?xml version="1.0" encoding="UTF-8"?>' + xml.tostring(root, "unicode").encode()
