"""The limits that Linux's control groups, of version 1 or 2, set on this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def settings(controller: str, *names: str) -> Iterator[list[str]]:
    """Yield the words in the files `names`, for our group and each ancestor that has them all.

    `controller` is the folder of version 1, or empty for version 2.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            controllers, _, path = line.partition(":")[2].partition(":")
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        with suppress(OSError):
            yield " ".join((ROOT / controller / group / name).read_text() for name in names).split()
