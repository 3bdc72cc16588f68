"""Which channels of an OpenEXR file hold light, and which hold geometry or identifiers."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import roles
from ..metadata import IMAGE
from ..source import InputFile

_COLOURS = ("R", "G", "B"), ("r", "g", "b"), ("red", "green", "blue")
_ALPHAS = "A", "a", "alpha", "AR", "AG", "AB"
_LIGHT_CHANNELS = "R", "G", "B", "Y", "RY", "BY"  # as the format's specification names them
_GEOMETRY = "geometry"
#: In the names that Arnold, Blender, Karma, Redshift, RenderMan, Unreal and V-Ray give such passes.
_DATA_WORDS = (
    r"\w*(depth|normal|position|motion|vector|velocity|crypto|matte|albedo|disparity|tangent)\w*"
    r"|index\w*|(obj|object|mat|material|prim|instance|render|face)(id|index)"
    r"|mist|pos|pref|uvw?|forward|backward|flow|denoising|roughness|metallic|stencil|samples?|time"
    r"|(cpu|render)time|(ray|sample)?count|density|opacity|(st|uv)map|z"
)
#: Whole names of a layer or a channel, which are too short to look for within one.
_SHORT_NAMES = r"z|zback|n[gfns]?|p[ow]?|st|mv|(diff|gloss|trans)col"
_LIGHT_WORDS = (
    "beauty|combined|rgba?|diffuse|specular|glossy|direct|indirect|emission|emit|reflection"
    "|refraction|transmission|sss|coat|sheen|gi|lighting"
)
_BEAUTY = ".Combined"  # Blender's passes are VIEW_LAYER.PASS, and this is a view layer's main one
_MOST_NEGATIVE = 0.25  # the share of a pass's values that may be below zero, if it is light


class Channel(NamedTuple):
    name: str
    dtype: Any
    is_linear: bool
    across: int
    down: int


class _RenderPass(NamedTuple):
    """A colour triple, or a single channel."""

    array: roles.NamedArray
    channels: list[Channel]
    #: The letters of its bands, if it is an image.
    bands: str
    #: The alpha channels that follow it.
    alphas: list[Channel]


class _Hints(NamedTuple):
    """What the whole file says about the names of its passes."""

    cryptomattes: list[str]
    view_layers: list[str]

    def pass_name(self, name: str) -> str:
        """Strip the view layer, whose name is the artist's and says nothing about the pass."""
        for layer in self.view_layers:
            if f".{layer}." in f".{name}":
                return f".{name}".rpartition(f".{layer}.")[2]
        return name


def classify(
    headers: list[dict[str, Any]],
    parts: list[list[Channel]],
    values: Callable[[int, str], np.ndarray],
    source: InputFile,
) -> Iterator[tuple[list[Channel], str, dict[str, str]]]:
    """Yield each part's channels with colour first, their band letters, and its passes' roles."""
    cryptomattes = [
        str(value)
        for header in headers
        for key, value in header.items()
        if re.fullmatch("cryptomatte/.*/name", key)
    ]
    named = (layer for channels in parts for layer in _layers(channels))
    view_layers = [layer.removesuffix(_BEAUTY) for layer in named if layer.endswith(_BEAUTY)]
    hints = _Hints(cryptomattes, view_layers)
    passes = []
    for index, (header, channels) in enumerate(zip(headers, parts, strict=True)):
        part = str(header.get("name", "")) if len(parts) > 1 else ""
        layers = _layers(channels)
        passes.append(
            [
                each
                for layer in sorted(layers)
                for each in _passes(
                    part, layer, layers[layer], not index, hints, partial(values, index)
                )
            ]
        )
    found = roles.assign_roles([p.array for part in passes for p in part], source, _DATA_WORDS)
    for listed in passes:
        ordered, bands, own = [], "", {}
        for array, channels, letters, alphas in listed:
            role = own[array.name] = found[array.name]
            if role == IMAGE and not array.declared and source.arrays is None and array.sample:
                role = own[array.name] = _GEOMETRY if _is_signed(array.sample()) else role
            ordered += channels + alphas
            is_alpha = role == IMAGE or all("." not in each.name for each in alphas)
            bands += letters if role == IMAGE else "N" * len(channels)
            bands += ("a" if is_alpha else "N") * len(alphas)
        yield ordered, bands, own


def _layers(channels: list[Channel]) -> dict[str, dict[str, Channel]]:
    layers: dict[str, dict[str, Channel]] = {}
    for channel in channels:
        layer, _, own = channel.name.rpartition(".")
        layers.setdefault(layer, {})[own] = channel
    return layers


def _passes(
    part: str,
    layer: str,
    members: dict[str, Channel],
    is_first_part: bool,
    hints: _Hints,
    values: Callable[[str], np.ndarray],
) -> Iterator[_RenderPass]:
    """Yield a layer's colour or luminance with its alpha, and then each other channel."""
    path = ".".join(filter(None, (part, layer)))
    colour = next((trio for trio in _COLOURS if set(trio) <= set(members)), ())
    is_vector = {"X", "Y"} <= {own.upper() for own in members} or {"U", "V"} <= set(members)
    main = [*colour] or ["Y"] * ("Y" in members and not is_vector)
    alphas = [own for own in members if own in _ALPHAS]
    others = [[own] for own in members if own not in (*main, *alphas)]
    for group in [main] * bool(main or alphas) + others:
        channels = [members[own] for own in group]
        last = "RGB" * (not path) if len(group) == 3 else "".join(group or alphas)
        name = ".".join(filter(None, (path, last)))
        is_main_light = is_first_part and not layer and set(group) <= {*_LIGHT_CHANNELS, *colour}
        declared = _declared(name, channels, is_vector and len(group) == 1, hints)
        if not declared and (is_main_light or roles.has_word(hints.pass_name(name), _LIGHT_WORDS)):
            declared = IMAGE
        sample = partial(_sample, values, channels) if channels else None
        yield _RenderPass(
            roles.NamedArray(name, declared, sample),
            channels,
            "RGB" if len(group) == 3 else "L" * len(group),
            [members[own] for own in alphas] if group is main else [],
        )


def _declared(name: str, channels: list[Channel], is_vector: bool, hints: _Hints) -> str | None:
    """Return what a pass is, if the file says that it is not light."""
    if not channels:
        return "alpha"
    if any(re.search(rf"(^|\.){re.escape(each)}\d*(\.|$)", name) for each in hints.cryptomattes):
        return "a Cryptomatte"
    if any(channel.dtype == np.uint32 for channel in channels):
        return "identifiers"
    name = hints.pass_name(name)
    if is_vector or any(re.fullmatch(_SHORT_NAMES, each) for each in name.lower().split(".")):
        return _GEOMETRY
    return roles.NAMED_AS_DATA if roles.is_data_name(name, _DATA_WORDS) else None


def _sample(values: Callable[[str], np.ndarray], channels: list[Channel]) -> Iterator[np.ndarray]:
    for channel in channels:
        plane = values(channel.name)
        for window in roles.sample_windows(*plane.shape):
            yield roles.as_sample(plane[window])


def _is_signed(samples: Iterable[np.ndarray]) -> bool:
    """Normals, positions and motion take either sign, and light does not."""
    values = np.concatenate([sample.ravel() for sample in samples])
    return bool(np.count_nonzero(values < 0) > _MOST_NEGATIVE * np.count_nonzero(values))
