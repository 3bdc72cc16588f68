"""The compile cache: Numba's, made safe against damage, races and stale callees.

Numba's own cache raises on a truncated file, keeps an index that two first runs can garble, and
misses edits to a callee in another file. Here each specialisation is one checksummed file,
replaced atomically and stamped with every source that it may have inlined.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from .progress import compile_hooks
from .sources import source_stamp

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_for(function: Callable[..., Any]) -> Any:
    """Return a disk cache for `function`, or one that keeps nothing if no folder is writable."""
    try:
        return _DiskCache(function)
    except (RuntimeError, OSError):
        return _NoCache()


def _announce_compilation() -> None:
    for hook in compile_hooks:
        hook()


class _Files:
    """The specialisations of one function."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"

    def _path(self, key: Any) -> Path:
        signature, machine, _ = key
        digest = hashlib.sha256(repr((signature, machine, sys.version_info[:2])).encode())
        return self._folder / f"{self._name}.{digest.hexdigest()[:16]}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(source_stamp(self._source) + payload).digest()

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(payload) else None

    def save(self, key: Any, data: Any) -> None:
        payload, path = serialize.dumps(data), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.part")
        try:
            partial.write_bytes(self._checksum(payload) + payload)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce_compilation()


class _DiskCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, function)
        # Stamp the sources as they were imported, not as they are when a kernel first runs.
        source_stamp(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # The base class first loads all of Numba's code generators, which cached code never needs.
        with suppress(Exception):
            if (compiled := self._load_overload(signature, context)) is not None:
                return compiled
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only the next start-up
            super().save_overload(signature, compiled)
