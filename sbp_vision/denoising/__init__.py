"""Image denoising as inference in a Markov random field."""

from ._builder import DenoisingMRF, build_mrf
from ._denoise import denoise, denoise_planes, estimate_sigma
from ._options import Denoised

__all__ = ["Denoised", "DenoisingMRF", "build_mrf", "denoise", "denoise_planes", "estimate_sigma"]
