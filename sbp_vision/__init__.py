"""Denoising, stereo, optical flow and segmentation by belief propagation, stochastic or exact."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import (
        denoising,
        flow,
        inference,
        io,
        metrics,
        mrf,
        plotting,
        runtime,
        segmentation,
        stereo,
        theory,
    )
    from .denoising import denoise, estimate_sigma
    from .flow import optical_flow
    from .inference import BP, SBP, TRWS, ConvergenceWarning, GraphCut, Solution, solve
    from .mrf import (
        FactorGraph,
        FeatureDistance,
        GaussianMRF,
        GraphMRF,
        GridMRF,
        Potts,
        RobustLinear,
        TruncatedLinear,
        TruncatedQuadratic,
        TwoStepPotts,
    )
    from .segmentation import refine_labels, segment
    from .stereo import match_stereo

__all__ = [
    "BP",
    "SBP",
    "TRWS",
    "ConvergenceWarning",
    "FactorGraph",
    "FeatureDistance",
    "GaussianMRF",
    "GraphCut",
    "GraphMRF",
    "GridMRF",
    "Potts",
    "RobustLinear",
    "Solution",
    "TruncatedLinear",
    "TruncatedQuadratic",
    "TwoStepPotts",
    "denoise",
    "denoising",
    "estimate_sigma",
    "flow",
    "inference",
    "io",
    "match_stereo",
    "metrics",
    "mrf",
    "optical_flow",
    "plotting",
    "refine_labels",
    "runtime",
    "segment",
    "segmentation",
    "solve",
    "stereo",
    "theory",
]

# Names load on first use, so that `--help` and `sv.io` never wait for Numba.
_MODULES = (
    "denoising",
    "flow",
    "inference",
    "io",
    "metrics",
    "mrf",
    "plotting",
    "runtime",
    "segmentation",
    "stereo",
    "theory",
)
_HOMES = {
    **dict.fromkeys(__all__, "mrf"),
    **dict.fromkeys(("BP", "SBP", "TRWS", "GraphCut"), "inference"),
    **dict.fromkeys(("ConvergenceWarning", "Solution", "solve"), "inference"),
    **dict.fromkeys(("denoise", "estimate_sigma"), "denoising"),
    "match_stereo": "stereo",
    "optical_flow": "flow",
    **dict.fromkeys(("refine_labels", "segment"), "segmentation"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
