"""Stacks and video: each plane is estimated alone, and then denoised after temporal fusion."""
