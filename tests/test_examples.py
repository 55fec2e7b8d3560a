"""The examples in the manual and in the docstrings, at smaller sizes."""

import doctest
import importlib
import re
import shlex
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gbensemble as gb

ROOT = Path(__file__).parents[1]
# The cluster tests cover the first, and the other two are about whole benchmarks and `reproduce`.
NOT_RUN = {"clusters.md", "performance.md", "paper.md"}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLER = {
    r"(--seeds |seeds ?= ?)\d\d+": r"\g<1>4",
    r"--alpha 0\.1:1": "--alpha 1",
    r"--length 24 --height 24": "--length 6 --height 6 --initial-size 3 --snapshots 5",
    r"--length 50 --height 50": "--length 12 --height 12 --initial-size 4 --t-end 1 --snapshots 3",
    r"--scan yours\.ang": "--scan yours.ang --snapshots 4 --no-mesh-check",
    r"ni-110 --store stores/map": "ni-110 --t-end 1 --store stores/map",
    r"--t-end 1 (--snapshots 3 .*--anneal)": r"\1",
    r"--length 20 --height 20 --depth 20(.*)10": r"--length 8 --height 8 --depth 8\g<1>1",
    r"--t-end 3 --store stores/map": "--t-end 1 --snapshots 3 --store stores/map",
    r"length=24, height=24(.*) seeds=4": r"length=14, height=14, initial_size=3, dx=0.2\1 seeds=3",
    r"gbens sweep(?!.*(--length|--layer|--repair|--scan))": "gbens sweep --length 10 --snapshots 8",
    r'(\.zarr",(?!.*(?:layer|length)).* seeds=4)': r"\1, length=10, snapshots=8",
    r'"periodic", t_end=1': '"periodic", t_end=0.01, snapshots=3',
    r"--layer 50:": "--length 10 --layer 5:",
    r"--layer 33:1:1\.2 --layer 67:": "--length 10 --layer 3:1:1.2 --layer 6:",
    r"--t-end 1 --store stores/square": "--t-end 0.1 --store stores/square",
    r"gbens run --seed": "gbens run --length 10 --seed",
    r"--t-end 0\.2 --form": "--t-end 0.01 --form",
    r"mesh-check (.*) --length 20": r"mesh-check \1 --length 5",
}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def smaller(code):
    for pattern, replacement in SMALLER.items():
        code = re.sub(pattern, replacement, code)
    return code


def write_a_users_map():
    y, x = np.mgrid[:20, :24].reshape(2, -1)
    euler = np.random.default_rng(0).uniform(0, 1.5, (9, 3))[y // 7 * 3 + (x + y // 3) // 11]
    header = "MaterialName Nickel\nSymmetry 43\nLatticeConstants 3.5 3.5 3.5 90 90 90"
    np.savetxt("yours.ang", np.c_[euler, x, y, np.ones((x.size, 3))], "%g", header=header)


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_shell(code, gbens):
    """`gbens` runs in this process. `make` is what runs these tests."""
    for command in re.findall(r"^cat .*<<END\n(?:.*\n)*?END$|^.+$", code, re.M):
        if command.startswith("gbens "):
            status, _, errors = gbens(*shlex.split(command, comments=True)[1:])
            assert status == 0, f"{command}\n{errors}"
        elif not command.startswith("make "):
            subprocess.run(["bash", "-ec", command], check=True)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.name not in NOT_RUN],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run_in_order(page, gbens):
    names = {}
    write_a_users_map()
    for language, code in examples(page):
        if language == "sh":
            run_shell(smaller(code), gbens)
        else:
            exec(smaller(code), names)
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_each_link_within_the_manual_leads_somewhere():
    for page in PAGES:
        links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', page.read_text("utf-8"))
        for file, anchor in links:
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def docstrings():
    for source in sorted((ROOT / "gbensemble").rglob("*.py")):
        if ">>>" in source.read_text("utf-8"):
            parts = source.relative_to(ROOT).with_suffix("").parts
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            yield from (found for found in doctest.DocTestFinder().find(module) if found.examples)


def test_the_examples_in_docstrings_run_and_give_what_they_show(gbens):
    """They take `gb`, `np`, and the datasets `ds` and `metals` as given."""
    small = {"seeds": 4, "length": 20, "t_end": 10}
    ds, metals = (
        gb.sweep("ds.zarr", **small),
        gb.sweep("m.zarr", data=["al-110", "cu-110"], **small),
    )
    found = list(docstrings())
    assert len(found) > 15
    for docstring in found:
        names = {"gb": gb, "np": np, "ds": ds, "metals": metals}
        for example in docstring.examples:
            if example.want:
                assert repr(eval(example.source, names)) == example.want.strip()
            else:
                exec(smaller(example.source), names)
    plt.close("all")
