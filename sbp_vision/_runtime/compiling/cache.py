"""The compile cache: Numba's, made safe against damage, races and stale callees.

Numba's own cache raises on a truncated file, keeps an index that two first runs can garble, and
misses edits to a callee in another file. Here each specialisation is one checksummed file,
replaced atomically and stamped with every source that it may have inlined.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from ..progress import compile_hooks
from .ahead import await_or_claim
from .log import log_fallback, logger
from .sources import source_stamp

_DIGEST_BYTES = hashlib.sha256().digest_size


def replace_cache(dispatcher: Any) -> None:
    """Give a dispatcher our disk cache, or one that keeps nothing if no folder is writable.

    Raises if this release of Numba has other internals than we expect.
    """
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("a dispatcher's cache is not where it used to be")
    try:
        dispatcher._cache = _DiskCache(dispatcher.py_func)
    except (RuntimeError, OSError) as error:
        log_fallback("no cache folder is writable, so every run compiles", error, logging.INFO)
        dispatcher._cache = _NoCache()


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
        if checksum != self._checksum(payload):
            logger.debug("the cached kernel %s is out of date or damaged", self._name)
            return None
        return pickle.loads(payload)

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
    """Falls back on Numba's own files for whatever it fails to save, a full disk apart."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function
        self._cache_file = _Files(self.cache_path, function)
        # Stamp the sources as they were imported, not as they are when a kernel first runs.
        source_stamp(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._load_ours(signature, context)
        if compiled is None:
            try:
                await_or_claim(f"{self._function.__module__}:{self._function.__name__}", signature)
            except Exception as error:
                log_fallback("cannot compile ahead in other processes", error, logging.INFO)
            compiled = self._load_ours(signature, context) or self._load_numbas(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            log_fallback("cannot save kernels, so the next run compiles too", error, logging.INFO)
        except Exception as error:
            log_fallback("falling back to Numba's cache files to save kernels", error)
            with suppress(Exception):
                caching.FunctionCache(self._function).save_overload(signature, compiled)

    def _load_ours(self, signature: Any, context: Any) -> Any:
        # `load_overload` first loads all of Numba's code generators, which cached code never needs.
        try:
            return self._load_overload(signature, context)
        except FileNotFoundError:  # not compiled yet
            pass
        except OSError as error:
            log_fallback("cannot read the compile cache", error, logging.INFO)
        except Exception as error:
            log_fallback("falling back to Numba's cache files to load kernels", error)
        return None

    def _load_numbas(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return caching.FunctionCache(self._function).load_overload(signature, context)
