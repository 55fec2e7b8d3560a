import re
from pathlib import Path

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


def test_a_package_imports_only_from_those_before_it():
    for place, package in enumerate(ORDER):
        for source in (Path(gb.__file__).parent / package).rglob("*.py"):
            imported = set(re.findall(r"from gbensemble\.(\w+)", source.read_text("utf-8")))
            assert not imported & set(ORDER[place + 1 :]), source
