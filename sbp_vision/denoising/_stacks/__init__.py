"""Stacks and video: each plane is denoised alone, and then again with what its neighbours lend."""
