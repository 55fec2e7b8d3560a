import ast
import graphlib
import re
from pathlib import Path

import pytest

import gbensemble as gb

ROOT = Path(gb.__file__).parent
ORDER = [
    "grid",
    "energy",
    "crystal",
    "microstructure",
    "inputs",
    "equations",
    "study",
    "store",
    "ensemble",
    "analysis",
    "report",
    "paper",
    "cli",
]


def imported_modules(source):
    """The dotted names that this code imports, in any form and at any depth."""
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            modules += re.findall(r"^gbensemble\.[\w.]+$", node.value)  # imported by its name
    return {module for module in modules if module.startswith("gbensemble.")}


def imported_packages(source):
    return {module.split(".")[1] for module in imported_modules(source)}


@pytest.mark.parametrize(
    "source",
    [
        "import gbensemble.cli",
        "from gbensemble import cli",
        "def late():\n    from gbensemble.cli.run import run",
        "import_module('gbensemble.cli.run')",
    ],
)
def test_each_form_of_import_is_seen(source):
    assert imported_packages(source) == {"cli"}


SOURCES = {
    ".".join(["gbensemble", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path.read_text("utf-8")
    for path in ROOT.rglob("*.py")
}


def test_a_package_imports_only_from_those_before_it():
    for module, source in SOURCES.items():
        if (package := [*module.split("."), ""][1]) in ORDER:
            assert not imported_packages(source) & set(ORDER[ORDER.index(package) + 1 :]), module


def test_the_manual_lists_the_packages_in_that_order():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)(?:/|\.py)` \|", page, re.MULTILINE) == ORDER


def test_no_modules_import_each_other_in_a_circle():
    """The package's page, its accessor and what a new process preloads stand above all others."""
    imports = {
        module: {
            name if name in SOURCES else name.rpartition(".")[0]
            for name in imported_modules(source)
        }
        for module, source in SOURCES.items()
        if module not in ("gbensemble", "gbensemble.accessor", "gbensemble.cli.preload")
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) >= len(imports)


def test_only_the_equations_know_the_phase_field():
    users = {
        m for m, source in SOURCES.items() if "phase_field" in " ".join(imported_modules(source))
    }
    assert users
    assert all(module.startswith("gbensemble.equations.") for module in users)
