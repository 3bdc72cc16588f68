"""The compile cache and compiler pipeline. Nothing else touches Numba's internals."""
