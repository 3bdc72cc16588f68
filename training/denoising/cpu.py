"""Settings that make training on one CPU core quick and repeatable."""

import ctypes
import platform

import cv2
import torch

#: The type of matrix products. Where the CPU has instructions for bfloat16, they halve the time.
FAST_TYPE = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt


def use_one_core() -> None:
    torch.set_num_threads(1)  # sums then come in one order, so a seed gives one result
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each step gives its activations back to the system, and faults them in again.
        library = ctypes.CDLL(None)
        library.mallopt(_TRIM_THRESHOLD, 2**30)
        library.mallopt(_MMAP_THRESHOLD, 2**25)
