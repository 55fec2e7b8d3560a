import json
from pathlib import Path

import numpy as np
import pytest

from gbensemble.paper.cases import CASES, FIG5, FIG7, FIG8
from gbensemble.paper.lab import Lab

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


def test_another_table_changes_the_verdicts(gbens):
    status, out, _ = gbens("reproduce", "fig3", "fig5", "fig7", "--data", "al-100", "--json")
    assert status == 0
    assert {("fig3", "wells of SED"), ("fig5", "final F")} <= differing(out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [
        *(("sed", FIG5 | {"layer": (50, 1, slope)}) for slope in (1.125, 1.285)),
        ("sed", FIG7),
        # Centred on a node, this layer is on a saddle of CED's energy, and rounding picks its fate.
        ("ced", FIG7 | {"layer": "50.02:1:1.2"}),
        ("sed", FIG8),
        ("ced", FIG8),
    ],
    ids=["fig5c", "fig5e", "fig7-sed", "fig7-ced", "fig8-sed", "fig8-ced"],
)
@pytest.mark.filterwarnings("ignore:the explicit method")
def test_the_papers_scheme_and_the_default_agree(model, settings):
    lab = Lab({"data": "paper"})
    default, explicit = (lab.run("", model, method=m, **settings) for m in ("auto", "explicit"))
    assert default.energy == pytest.approx(explicit.energy, rel=1e-3)
    assert default.time == pytest.approx(explicit.time, rel=0.05)
    np.testing.assert_allclose(default.data.theta_final, explicit.data.theta_final, atol=2e-3)
