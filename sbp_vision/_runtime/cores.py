"""How many cores this process can keep busy."""

import math
import os
from contextlib import suppress
from functools import cache

from . import cgroups


def usable_cores() -> int:
    """Return the cores that we may run on, or a container's CPU quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *_quotas()]))


@cache  # every call of the library asks, and small ones take less time than reading the files
def _quotas() -> tuple[int, ...]:
    """Return each quota in cores, rounded up: threads beyond it would only be throttled."""
    stated = [
        *cgroups.settings("", "cpu.max"),
        *cgroups.settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    quotas = []
    for words in stated:
        with suppress(ValueError, ZeroDivisionError):  # the word "max"
            quota, period = map(int, words)
            quotas.append(math.ceil(quota / period))
    return tuple(quota for quota in quotas if quota > 0)  # version 1 says -1 for none
