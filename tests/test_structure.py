"""The public surface, and the direction of imports."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys
from collections import Counter
from functools import cached_property
from importlib.util import resolve_name
from pathlib import Path

import pytest
import typer

import sbp_vision as sv
from sbp_vision.cli._app import app

PACKAGE = Path(sv.__file__).parent
PINNED = Path(__file__).with_name("public_names.txt")
LAYERS = {
    "_runtime": set(),
    "_cameras": set(),
    "mrf": set(),
    "io": {"mrf", "_cameras"},
    "metrics": set(),
    "plotting": set(),
    "runtime": set(),
    "inference": {"mrf"},
    "theory": {"mrf"},
    "denoising": {"inference", "mrf", "io"},
    "_views": set(),
    "flow": {"inference", "mrf", "_views"},
    "stereo": {"inference", "mrf", "_cameras", "_views"},
    "segmentation": {"inference", "mrf"},
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            if (
                value is sv
                or member not in sv.__all__
                or getattr(value, member) is not getattr(sv, member)
            ):
                yield from describe(f"{name}.{member}", getattr(value, member))
            else:
                yield f"{name}.{member} is sv.{member}"
    elif not callable(value):
        yield name
    elif not inspect.isclass(value):
        yield name + signature(value)
    elif issubclass(value, BaseException):
        yield f"{name} < {', '.join(base.__name__ for base in value.__bases__)}"
    else:
        yield name if value is sv.Solution else name + signature(value)
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member, attribute in inspect.getmembers(value):
            if member.startswith("_") or member in (field.name for field in fields):
                continue
            if inspect.isfunction(attribute):
                yield f"{name}.{member}{signature(attribute)}"
            elif isinstance(attribute, property | cached_property):
                yield f"{name}.{member}"


def surface():
    yield from describe("sv", sv)
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in each.opts if flag.startswith("-"))
        yield f"sbp-vision {name} {' '.join(sorted(flags))}"


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


def test_modules_are_private_unless_the_package_names_them():
    modules = [path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.py")]
    public = {str(m) for m in modules if not any(part.startswith("_") for part in m.parts)}
    assert public == {"metrics", "plotting", "runtime"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imported_names(path):
    """Yield the dotted name of everything that a file imports from the package."""
    package = module_name(path).rpartition(".")[0]
    for node in nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = ""
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package) + "."
            names = (origin + alias.name for alias in node.names)
            yield from (name for name in names if name.startswith("sbp_vision."))


def imported_layers(path):
    return (name.split(".")[1] for name in imported_names(path))


def is_public(name):
    owner = sv
    for part in name.split(".")[1:]:
        if not inspect.ismodule(owner):
            return not part.startswith("_")
        if part not in (*owner.__all__, "__version__"):
            return False
        owner = getattr(owner, part)
    return True


@pytest.mark.parametrize(
    "folder", [PACKAGE / "cli", PACKAGE / "napari", PACKAGE.parent / "apps"], ids=lambda p: p.name
)
def test_commands_and_apps_use_the_public_interface_alone(folder):
    private, own = set(), f"sbp_vision.{'napari' if folder.name == 'napari' else 'cli'}."
    for path in folder.rglob("*.py"):
        chains = (ast.unparse(node) for node in nodes(path) if isinstance(node, ast.Attribute))
        used = [name for name in chains if re.fullmatch(r"sv(\.\w+)+", name)]
        used += [name for name in imported_names(path) if not name.startswith(own)]
        private |= {f"{module_name(path)}: {name}" for name in used if not is_public(name)}
    assert sorted(private) == []


def test_no_modules_import_each_other_in_a_circle():
    modules = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    imports = {
        name: {
            each if each in modules else each.rpartition(".")[0] for each in imported_names(path)
        }
        for name, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(modules)


def sibling_imports(imports):
    """Count each import between the two files or folders at which the modules' paths part."""
    graph = {}
    for importer, modules in imports.items():
        for module in modules:
            ours, theirs = importer.split("."), module.split(".")
            if ours != theirs:
                depth = next(n for n in range(len(ours) + 1) if ours[:n] != theirs[:n])
                graph.setdefault(".".join(ours[:depth]), set()).add(".".join(theirs[:depth]))
    return graph


def test_no_folders_import_each_other_in_a_circle():
    modules = {module_name(path): path for path in PACKAGE.rglob("*.py")}

    def home(name):
        owner = name.rpartition(".")[0]
        candidates = name, f"{name}.__init__", owner, f"{owner}.__init__"
        return next(each for each in candidates if each in modules)

    imports = {name: set(map(home, imported_names(path))) for name, path in modules.items()}
    order = list(graphlib.TopologicalSorter(sibling_imports(imports)).static_order())
    assert order.index("sbp_vision.mrf") < order.index("sbp_vision.inference")


def test_a_circle_of_folders_is_found_where_the_modules_form_none():
    graph = sibling_imports({"p.a.one": {"p.b.two"}, "p.b.three": {"p.a.four"}})
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_no_two_classes_share_a_name():
    everything = (node for path in PACKAGE.rglob("*.py") for node in nodes(path))
    names = Counter(node.name for node in everything if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        assert set(imported_layers(path)) <= {layer, "_runtime", *LAYERS[layer]}, path.name


def test_models_files_and_theory_load_without_numba():
    program = (
        "import sys, sbp_vision as sv; sv.io, sv.mrf, sv.theory; print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


if __name__ == "__main__":
    PINNED.write_text("\n".join([*surface(), ""]), "utf-8")
