"""Download the public datasets, and verify each file against its SHA-256.

Files that are already there and intact are kept, so a run that was stopped goes on.

Examples:  python data/fetch.py
           python data/fetch.py middlebury denoise/TrainColour
           python data/fetch.py --verify
"""

import argparse
import hashlib
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import quote
from urllib.request import urlopen

HERE = Path(__file__).resolve().parent
MANIFEST = HERE / "manifest.txt"

_TIMEOUT_SECONDS = 60
_CONNECTIONS = 4


class Entry(NamedTuple):
    path: PurePosixPath  # in the data folder
    sha256: str
    address: str  # under the server's root


def read_manifest(manifest: Path) -> list[Entry]:
    """Return the files of a manifest, whose head describes its format."""
    entries, prefix = [], ""
    for line in manifest.read_text("utf-8").splitlines():
        match line.split():
            case ["from", repository, commit]:
                prefix = f"{repository}/raw/{commit}"
            case [digest, path, origin] if not line.startswith("#"):
                entries.append(Entry(PurePosixPath(path), digest, f"{prefix}/{quote(origin)}"))
    return entries


def fault(entry: Entry, folder: Path) -> str | None:
    """Return what is wrong with a file on disk, if anything."""
    try:
        content = (folder / entry.path).read_bytes()
    except OSError as error:
        return error.strerror
    return None if hashlib.sha256(content).hexdigest() == entry.sha256 else "wrong SHA-256"


def fetch(entry: Entry, folder: Path, server: str) -> str | None:
    """Download a file unless it is intact already, and return what went wrong, if anything."""
    if fault(entry, folder) is None:
        return None
    url, target = f"{server.rstrip('/')}/{entry.address}", folder / entry.path
    partial = target.with_name(f"{target.name}.part")
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read()
        if hashlib.sha256(content).hexdigest() != entry.sha256:
            return f"{url} has the wrong SHA-256, so it was not stored"
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, HTTPException, ValueError) as error:
        return f"{error} ({url})"
    return None


def main(arguments: Sequence[str], manifest: Path = MANIFEST) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("datasets", nargs="*", help="folders in data/README.md; default: all")
    parser.add_argument(
        "--folder",
        type=Path,
        default=os.environ.get("SBP_VISION_DATA") or HERE,
        help="default: $SBP_VISION_DATA, or this script's folder",
    )
    parser.add_argument("--verify", action="store_true", help="check, and download nothing")
    parser.add_argument("--server", default="https://github.com", help="default: %(default)s")
    options = parser.parse_args(arguments)

    entries = read_manifest(manifest)
    for name in options.datasets:
        if not any(entry.path.is_relative_to(name) for entry in entries):
            known = ", ".join(sorted({entry.path.parts[0] for entry in entries}))
            parser.error(f"no dataset {name!r}; there are {known}, and their subfolders")
    if options.datasets:
        entries = [e for e in entries if any(map(e.path.is_relative_to, options.datasets))]

    def process(entry: Entry) -> str | None:
        folder = options.folder
        return fault(entry, folder) if options.verify else fetch(entry, folder, options.server)

    failures = 0
    pool = ThreadPoolExecutor(_CONNECTIONS)
    try:
        outcomes = zip(entries, pool.map(process, entries), strict=True)
        for done, (entry, problem) in enumerate(outcomes, 1):
            if problem:
                failures += 1
                print(f"{entry.path}: {problem}", file=sys.stderr)
            elif sys.stderr.isatty():
                print(f"{done} of {len(entries)}", end="\r", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    finally:
        pool.shutdown(cancel_futures=True)
    print(f"{len(entries) - failures} of {len(entries)} files are intact in {options.folder}")
    if not failures and "SBP_VISION_DATA" not in os.environ:
        print("set SBP_VISION_DATA to that folder, for the tests, benchmarks and training")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
