"""Which source files a compiled kernel depends on."""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path

import numba

_IMPORT = re.compile(rb"^ *from (\.*)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_ROOT = Path(__file__).parents[3]


@cache
def source_stamp(source: Path) -> bytes:
    """Return a digest of a module, and of every module whose code or constants it may inline."""
    found, pending = {source}, [source]
    while pending:
        fresh = _read(pending.pop())[1] - found
        found |= fresh
        pending += fresh
    versions = f"{numba.__version__} {sys.version}".encode()
    return hashlib.sha256(b"".join([versions, *sorted(_read(path)[0] for path in found)])).digest()


@cache
def _read(source: Path) -> tuple[bytes, set[Path]]:
    """Return a module's digest, and the modules that it imports from.

    A package's ``__init__`` is not followed: compiled code never comes through public names.
    Matching lines takes a hundredth of the time of parsing them.
    """
    text, imported = source.read_bytes(), set()
    for dots, module, names in _IMPORT.findall(text):
        if dots:
            base = source.parents[len(dots) - 1]
        else:
            base = _ROOT if module.startswith(b"sbp_vision") else source.parent
        target = base.joinpath(*module.decode().split("."))
        members = re.findall(r"\w+", names.decode()) if target.is_dir() else []
        imported |= {target.with_suffix(".py"), *(target / f"{name}.py" for name in members)}
    return hashlib.sha256(text).digest(), set(filter(Path.is_file, imported))
