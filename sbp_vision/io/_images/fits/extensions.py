"""What the headers of a FITS file declare about each of its extensions.

The standard has no keyword for this, so these are the conventions of ESO (HDUCLAS2, SCIDATA),
STScI (SCI, FLUXEXT), Rubin and Pan-STARRS (EXTTYPE), DES, NOIRLab (PRODTYPE) and astropy (UTYPE).
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..metadata import IMAGE
from ..roles import NAMED_AS_DATA, UNDECLARED, has_word, is_data_name

DATA_WORDS = (
    "(var|stat|wt|con|ctx|context|samp|time|area|wave|wavelength|wcsdvarr|imarr|psf|noise|exp"
    "|exposure|cov|hits?|bkg|background|model)(map)?"
)
#: The names of detectors, bands and frames, which lie beside each other as equals.
_IMAGE_WORDS = (
    "image|data|flux|im|img|ccd|chip|det|amp|sca|ext|frame|band|channel|red|green|blue|[rgbquv]"
)
_KIND_KEYWORDS = "HDUCLAS2", "EXTTYPE", "DES_EXT", "PRODTYPE", "BTYPE", "UTYPE"
_DATA_POINTERS = "ERRDATA", "QUALDATA", "ERREXT", "MASKEXT"
_SCIENCE_POINTERS = "SCIDATA", "FLUXEXT"


def is_array(unit: Any) -> bool:
    """Say whether an HDU has pixels along two axes or more."""
    is_image = unit.is_image and not unit.header.get("GROUPS")
    return is_image and len(unit.shape) > 1 and 0 not in unit.shape


def declared_roles(units: Sequence[Any]) -> dict[int, tuple[str, str | None]]:
    """Return a distinct name for each HDU that has data, and its role if the file tells it."""
    data, science = (
        {str(unit.header[key]).upper() for unit in units for key in keys if key in unit.header}
        for keys in (_DATA_POINTERS, _SCIENCE_POINTERS)
    )
    filled = {n: unit for n, unit in enumerate(units) if unit.size or is_array(unit)}
    roles = {number: _role(unit, data, science) for number, unit in filled.items()}
    # Beside a science image, a further named array is nearly always a map that describes it.
    if IMAGE in roles.values() or roles.get(0, "") is None:
        for number, unit in filled.items():
            is_named = number and unit.name not in ("", "COMPRESSED_IMAGE")
            if roles[number] is None and is_named and not has_word(unit.name, _IMAGE_WORDS):
                roles[number] = UNDECLARED
    totals, seen, result = Counter(unit.name for unit in filled.values()), Counter[str](), {}
    for number, unit in filled.items():
        seen[unit.name] += 1
        name = unit.name if totals[unit.name] == 1 else f"{unit.name}:{seen[unit.name]}"
        result[number] = name if unit.name else f"HDU{number}", roles[number]
    return result


def _role(unit: Any, data: set[str], science: set[str]) -> str | None:
    if not is_array(unit):
        return "fewer than two axes" if unit.is_image else "a table"
    kinds = [str(unit.header[key]) for key in _KIND_KEYWORDS if key in unit.header]
    if unit.name.upper() in data or any(is_data_name(kind, DATA_WORDS) for kind in kinds):
        return "declared as errors, weights or flags"
    if is_data_name(unit.name, DATA_WORDS):  # some writers give every extension the type IMAGE
        return NAMED_AS_DATA
    is_science = any(kind.upper() in ("DATA", "IMAGE") for kind in kinds)
    is_science |= unit.name.upper() in science or has_word(unit.name, "sci|science")
    is_science |= unit.name.upper() in ("IMAGE", "DATA", "FLUX")
    return IMAGE if is_science else None
