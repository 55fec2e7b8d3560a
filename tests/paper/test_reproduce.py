import json
from pathlib import Path

import numpy as np
import pytest

from gbensemble.paper.cases import CASES, FIG5
from tests.references import LAYERS, final_state, known

# Every other claim agrees. docs/paper.md explains these.
DIFFER = {
    ("fig5", "time of equilibrium from 1.2"),
    ("fig7", "CED's time over SED's"),
    ("fig9", "final grains for SED"),
    ("fig9", "CED ends with fewer grains than SED"),
    ("fig9", "CED ends with lower F than SED"),
    ("fig10", "SED and CED give similar sizes"),
    ("conclusion", "CED evolves faster: CED − SED in grains at t = 0.1, 1, 10"),
    ("fig15", "time of equilibrium"),
    ("appendix-c", "slope 1.05: θ oscillates"),
    ("appendix-c", "slope 1.05: F rises"),
}


def differing(out):
    return {(row["case"], row["claim"]) for row in json.loads(out) if row["verdict"] != "agrees"}


@pytest.mark.slow
def test_each_claim_keeps_its_verdict(gbens):
    status, out, errors = gbens("reproduce", "--json", "--out", "drawn")
    assert status == 0
    assert "reconstruction" in errors
    rows = json.loads(out)
    apart = [row["case"] for row in rows if row["evidence"] != "independent"]
    assert (len(rows), len(apart)) == (57, 14)
    assert set(apart) == {"fig3", "fig4", "fig5", "fig6", "fig11", "fig14"}
    assert "34 of 43 independent claims" in errors
    assert differing(out) == DIFFER
    assert {path.stem for path in Path("drawn").iterdir()} == set(CASES)


@pytest.mark.usefixtures("blank_figures")
def test_another_table_changes_the_verdicts(gbens):
    status, out, _ = gbens("reproduce", "fig3", "fig5", "fig7", "--data", "al-100", "--json")
    assert status == 0
    assert {("fig3", "wells of SED"), ("fig5", "final F")} <= differing(out)


def assert_agree(default, explicit):
    assert default[0] == pytest.approx(explicit[0], rel=1e-3)
    assert default[1] == pytest.approx(explicit[1], rel=0.05)
    np.testing.assert_allclose(default[2:], explicit[2:], atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [1.125, 1.285])
@pytest.mark.filterwarnings("ignore:the explicit method")
def test_the_papers_method_and_the_default_agree_without_the_penalty(slope):
    settings = FIG5 | {"layer": (50, 1, slope)}
    assert_agree(*(final_state("sed", method, settings) for method in ("auto", "explicit")))


@pytest.mark.slow
@pytest.mark.parametrize(("figure", "model"), LAYERS)
def test_the_papers_method_and_the_default_agree_on_its_layers(figure, model):
    assert_agree(final_state(model, "auto", LAYERS[figure, model]), known(figure, model))
