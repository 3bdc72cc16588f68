"""The reference pages: one for each name in a public ``__all__``, and one of the commands' help."""

import inspect
from collections.abc import Iterator
from types import ModuleType

from typer.main import get_command
from typer.testing import CliRunner

import sbp_vision as sv
from sbp_vision.cli._app import app

#: Modules and names that are public only because the command is built on the public interface.
PLUMBING = {
    "runtime",
    "io.FileKind",
    "io.check_output",
    "io.companion_files",
    "io.discard_partials",
    "io.holds_pair",
    "io.identify",
    "io.write_csv",
    "io.writing",
}

_INTRODUCTION = """\
Every public name, after ``import sbp_vision as sv``. A name that is listed without its module is
also at the top of the package, like ``sv.denoise``.
"""
_PLUMBING_INTRODUCTION = """\
The command uses only the public interface, so these names are public too. You need them only to
build a front end of your own.
"""

Page = tuple[str, str]  # a path among the site's sources, and its reStructuredText


def pages() -> Iterator[Page]:
    """Yield the API reference, and the commands' page."""
    sections: dict[str, list[str]] = {}
    plumbing = []
    for module in _modules(sv):
        members = [(member, getattr(module, member)) for member in module.__all__]
        for member, value in sorted(members, key=lambda pair: inspect.isclass(pair[1])):
            if inspect.ismodule(value):
                continue
            is_at_top = member in sv.__all__ and getattr(sv, member) is value
            name = f"{sv.__name__ if is_at_top else module.__name__}.{member}"
            yield f"api/{name}.rst", _object_page(name, value)
            if {_short(module.__name__), _short(name)} & PLUMBING:
                plumbing.append(name)
            else:
                sections.setdefault(module.__name__, []).append(name)
    listed = {name for names in sections.values() for name in names}
    top = (f"{sv.__name__}.{member}" for member in sv.__all__ if not _is_module(sv, member))
    if missing := sorted(set(top) - listed):
        raise ValueError(f"{missing} must also be in the __all__ of a public module")

    overview = _title("API reference") + _INTRODUCTION
    for path, names in sections.items():
        head = f"{_title(f'sv.{_short(path)}')}.. automodule:: {path}\n"
        yield f"api/{path}.rst", head + _summary(names) + _contents(names)
        overview += f"\n{_title(f'sv.{_short(path)}', '-')}{_summary(names)}"
    yield "api/index.rst", overview + _contents(list(sections))
    head = _title("Plumbing for front ends") + _PLUMBING_INTRODUCTION
    yield "api/plumbing.rst", head + _summary(plumbing) + _contents(plumbing)
    yield "api/commands.rst", _commands_page()


def _is_module(owner: ModuleType, member: str) -> bool:
    return inspect.ismodule(getattr(owner, member))


def _modules(package: ModuleType) -> Iterator[ModuleType]:
    for member in package.__all__:
        if _is_module(package, member):
            yield getattr(package, member)
            yield from _modules(getattr(package, member))


def _short(name: str) -> str:
    return name.removeprefix(f"{sv.__name__}.")


def _title(text: str, underline: str = "=") -> str:
    return f"{text}\n{underline * len(text)}\n\n"


def _indented(lines: list[str]) -> str:
    return "".join(f"   {line}\n" for line in lines)


def _summary(names: list[str]) -> str:
    rows = _indented(list(map(_short, names)))
    return f"\n.. currentmodule:: {sv.__name__}\n\n.. autosummary::\n   :nosignatures:\n\n{rows}"


def _contents(names: list[str]) -> str:
    return f"\n.. toctree::\n   :hidden:\n\n{_indented(names)}"


def _object_page(name: str, value: object) -> str:
    options = []
    if not inspect.isclass(value):
        kind = "function" if callable(value) else "data"
    elif issubclass(value, BaseException):
        kind, options = "exception", [":show-inheritance:"]
    else:
        kind, options = "class", [":members:", ":inherited-members: tuple"]
    module = name.rpartition(".")[0]
    directives = f".. currentmodule:: {module}\n\n.. auto{kind}:: {name}\n"
    return _title(_short(name)) + directives + _indented(options)


def _commands_page() -> str:
    text = _title("Commands") + "This is what ``--help`` prints for each command.\n"
    for name in get_command(app).commands:  # type: ignore[attr-defined]
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="sbp-vision").output
        text += f"\n{_title(name, '-')}::\n\n{_indented(shown.splitlines())}"
    return text
