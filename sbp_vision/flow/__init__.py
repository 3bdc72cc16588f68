"""Optical flow: the motion of each pixel between two frames, and how sure it is."""

from ._estimate import FlowResult, FlowWarning, build_mrf, optical_flow

__all__ = ["FlowResult", "FlowWarning", "build_mrf", "optical_flow"]
