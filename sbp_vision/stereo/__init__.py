"""Disparity, confidence and depth from two cameras' views."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._geometry.depth import depth, points
from ._match import StereoResult, build_mrf, match_stereo
from ._warnings import StereoWarning

if TYPE_CHECKING:
    from ._geometry.calibration.calibrate import FittedRig, calibrate
    from ._geometry.rectification.rectify import Rectifier, rectify

__all__ = [
    "FittedRig",
    "Rectifier",
    "StereoResult",
    "StereoWarning",
    "build_mrf",
    "calibrate",
    "depth",
    "match_stereo",
    "points",
    "rectify",
]

# These load on first use, so that matching a rectified pair never waits for them.
_HOMES = {
    **dict.fromkeys(("FittedRig", "calibrate"), "._geometry.calibration.calibrate"),
    **dict.fromkeys(("Rectifier", "rectify"), "._geometry.rectification.rectify"),
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
