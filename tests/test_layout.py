import ast
import re
from pathlib import Path

import pytest

import gbensemble as gb

ORDER = [
    "model",
    "solver",
    "inputs",
    "study",
    "store",
    "ensemble",
    "analysis",
    "report",
    "paper",
    "cli",
]


def imported_packages(source):
    """Those of gbensemble that this code imports, in any form and at any depth."""
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            modules += re.findall(r"^gbensemble\.[\w.]+$", node.value)  # imported by its name
    return {module.split(".")[1] for module in modules if module.startswith("gbensemble.")}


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


def test_a_package_imports_only_from_those_before_it():
    for place, package in enumerate(ORDER):
        for source in (Path(gb.__file__).parent / package).rglob("*.py"):
            assert not imported_packages(source.read_text("utf-8")) & set(ORDER[place + 1 :]), (
                source
            )
