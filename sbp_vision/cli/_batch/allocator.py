"""Keep freed memory for the next tile, in processes that exist to run our jobs."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # M_* in glibc's malloc.h
_KEPT = 2**28  # bytes
_LARGEST_ON_THE_HEAP = 2**25  # bytes; glibc allows no more


def keep_freed_memory() -> None:
    """Spare the page faults of asking the system for each array anew.

    Dask starts its workers with settings that hand back every block above 128 kB, which halves
    the denoiser's speed.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, _KEPT)
        mallopt(_MMAP_THRESHOLD, _LARGEST_ON_THE_HEAP)
