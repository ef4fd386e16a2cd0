"""The rules of docs/method/architecture.md."""

import ast
import re

import pytest
from helpers import ROOT

import parakin

PACKAGE = ROOT / "parakin"
PAGE = ROOT / "docs/method/architecture.md"
LAYERS = re.findall(r"^\| `(\w+)/` \|", PAGE.read_text(), re.MULTILINE)
SOURCES = sorted([*PACKAGE.rglob("*.py"), *(ROOT / "benchmarks").rglob("*.py")])
# mpi4py-fft cannot leave a rank's own block out of a transfer in any other way; the others are public by convention.
ALLOWED = {"_counts_displs", "_replace", "_asdict", "_fields"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in ALLOWED


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def upward_imports(text, layer):
    parts = (name.split(".") for name in imported(ast.parse(text)))
    used = {part[1] for part in parts if part[0] == "parakin" and part[1:] and part[1] != "version"}
    return used - set(LAYERS[: LAYERS.index(layer) + 1])


def trespasses(text):
    """Private names that a module imports, or reads of any object but `self`."""
    tree = ast.parse(text)
    found = [name for name in imported(tree) if any(map(is_private, name.split(".")))]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            found += [ast.unparse(node)] * (ast.unparse(node.value) not in ("self", "cls", "super()"))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            found += [ast.unparse(node)] * is_private(str(getattr(node.args[1], "value", "")))
    return found


def test_the_checks_see_what_they_are_for():
    assert upward_imports("def f():\n from parakin.case import settings", "collision") == {"case"}
    assert trespasses("from a import _b\nself._c._d\ngetattr(x, '_e')") == ["a._b", "self._c._d", "getattr(x, '_e')"]


def test_the_package_is_its_layers_and_three_loose_modules():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert len(list(PACKAGE.glob("*.py"))) <= 3
    assert {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == {*LAYERS, "contract", "mpi"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    found = {path.name: upward_imports(path.read_text(), layer) for path in (PACKAGE / layer).glob("*.py")}
    assert not {name: used for name, used in found.items() if used}


def test_no_module_uses_anothers_private_members():
    assert not {str(path.relative_to(ROOT)): found for path in SOURCES if (found := trespasses(path.read_text()))}


def test_integrators_never_ask_which_form_they_have():
    text = "".join(path.read_text() for path in (PACKAGE / "stepping").glob("*.py"))
    assert not re.search(r"isinstance|(?<!the other scheme)\.form\b|LogForm|GradientForm|collision\.operator", text)


@pytest.mark.parametrize("name", [name for name in parakin.__all__ if name[0] != "_" and not name.endswith("Error")])
def test_help_explains_every_argument(name):
    import inspect

    public = getattr(parakin, name)
    members = inspect.getmembers(public) if inspect.isclass(public) else []
    assert all(inspect.getdoc(member) for name, member in members if name[0] != "_")
    arguments = [argument for argument in inspect.signature(public).parameters if argument[0] != "_"]
    assert not [argument for argument in arguments if not re.search(rf"\b{argument}\b", inspect.getdoc(public))]
