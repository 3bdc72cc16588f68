"""Checkpoints named by a hash of their inputs, so that a stale one is never found."""

import ast
import dataclasses
import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numpy as np

from training._provenance import ROOT, library_versions, sha256

_KEY_DIGITS = 16
_LAZY_PACKAGE = "sbp_vision"  # names load on first use, so only the names used count


def checkpoint_path(
    path: Path,
    *,
    code: Iterable[Any],
    data: Mapping[str, str] | None = None,
    settings: object = None,
    upstream: object = None,
) -> Path:
    """Return `path` with a hash of a stage's inputs before its suffix.

    The versions of the libraries count as an input too.

    Parameters
    ----------
    path : Path
        Such as ``checkpoints / "matching.npz"``.
    code : iterable of modules, functions or classes
        Their source files count, and those of the project that they import, directly or not.
        Comments, docstrings and layout do not.
    data : mapping of str to str, optional
        The result of `data_hashes`.
    settings : optional
        Whatever the source does not fix: numbers, strings, and dataclasses, sequences and
        mappings of them.
    upstream : optional
        The weights that the stage runs: arrays, paths of files, and containers of them.
    """
    sources = source_files(map(_file_of, code), ROOT)
    programs = {file.relative_to(ROOT).as_posix(): _parsed(file)[1] for file in sources}
    inputs = programs, data, settings, upstream, library_versions()
    key = hashlib.sha256(_canonical(inputs).encode()).hexdigest()[:_KEY_DIGITS]
    return path.with_name(f"{path.stem}-{key}{path.suffix}")


def source_files(entries: Iterable[Path], root: Path) -> set[Path]:
    """Return `entries`, and every file under `root` that they import, directly or not."""
    found: set[Path] = set()
    pending = list(entries)
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += filter(None, (_locate(name, root) for name in _imports(file, root)))
    return found


def _file_of(code: Any) -> Path:
    while isinstance(code, partial):
        code = code.func
    return Path(inspect.getfile(inspect.unwrap(code))).resolve()


@cache  # a file that is edited during a run is still the old one to this process
def _parsed(file: Path) -> tuple[ast.Module, str]:
    """Return a file's syntax tree without docstrings, and the hash of that tree."""
    tree = ast.parse(file.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return tree, hashlib.sha256(ast.dump(tree).encode()).hexdigest()


def _imports(file: Path, root: Path) -> Iterator[str]:
    """Yield the dotted name of everything that a file imports, at any depth of its code."""
    package = ".".join(file.relative_to(root).parts[:-1])
    nodes = list(ast.walk(_parsed(file)[0]))
    lazy_aliases = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name == _LAZY_PACKAGE:
                    lazy_aliases.add(alias.asname or alias.name)
                else:
                    yield alias.name
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in lazy_aliases:
            yield f"{_LAZY_PACKAGE}.{node.attr}"


def _locate(name: str, root: Path) -> Path | None:
    """Return the file under `root` that a dotted name is, or is imported from."""
    owner, _, member = name.rpartition(".")
    for module in filter(None, (name, owner)):
        if module == _LAZY_PACKAGE:
            home = getattr(getattr(import_module(module), member, None), "__module__", None)
            return _locate(home, root) if home and home != module else None
        base = root.joinpath(*module.split("."))
        for file in base.with_suffix(".py"), base / "__init__.py":
            if file.is_file():
                return file
    return None


def _canonical(value: Any) -> str:
    """Return a text that is equal for equal values, in any process."""
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if value is None or isinstance(value, bool | int | float | str | bytes | range | slice):
        return repr(value)
    if isinstance(value, Path):
        return sha256(value)
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__name__ + _canonical(fields)
    if isinstance(value, Mapping):
        return f"{{{','.join(sorted(map(_canonical, value.items())))}}}"
    if isinstance(value, set | frozenset):
        return f"{{{','.join(sorted(map(_canonical, value)))}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_canonical, value))}]"
    raise TypeError(f"a {type(value).__name__} cannot key a checkpoint; pass its numbers or arrays")
