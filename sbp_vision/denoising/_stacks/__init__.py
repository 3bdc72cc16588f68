"""Stacks and video: each plane is denoised alone, and then again after temporal fusion."""
