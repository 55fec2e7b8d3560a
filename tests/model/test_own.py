"""A user's own φ, as polynomial pieces."""

import json

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.energy.own_models import as_text
from gbensemble.inputs.energies import recorded_models
from tests.datasets import read_shockley

SLOPES = np.random.default_rng(0).uniform(0, 1, 20_000)


@pytest.mark.parametrize(
    ("phi", "span", "corners", "wells"),
    [
        (read_shockley, np.pi / 2, [0, np.pi / 2], [0, np.pi / 2]),
        (lambda u: (u**2 - 1) ** 2 / 4, 3, [3], [1]),
        (lambda u: 5 + abs(np.sin(3 * u)), np.pi / 2, [0, np.pi / 3], [0, np.pi / 3]),
        (lambda u: np.interp(u, [0, 0.3, 1, 2], [0, 1, 1.5, 0.2]), 2, [0, 0.3, 1, 2], [0, 2]),
        (lambda u: 1 - np.exp(-(((u - 1) / 0.002) ** 2)), 2, [], [1]),
    ],
)
def test_phi_is_used_as_given_but_for_its_corners(phi, span, corners, wells):
    model, slopes = gb.own_model("mine", phi, span), span * SLOPES
    away = slopes[(abs(slopes[:, None] - np.array(corners)) > 0.005).all(axis=1)]
    assert abs(model(away) - phi(away)).max() <= 1.1e-6 * np.ptp(phi(slopes))
    assert model.wells == pytest.approx(wells, abs=1e-5)
    assert model(-slopes + 4 * span) == pytest.approx(model(slopes), abs=1e-9)
    edges = model.pieces.x
    assert model(edges - 1e-12, 1) == pytest.approx(model(edges + 1e-12, 1), abs=1e-6)


@pytest.mark.parametrize("power", [0.25, 0.1])
def test_a_steep_corner_is_no_jump(power):
    model = gb.own_model("root", lambda u: u**power, 2)
    assert model([0, 0.1, 1]) == pytest.approx([0, 0.1**power, 1], abs=2e-6)


def test_a_corner_takes_the_studys_width_and_a_well_keeps_its_depth():
    model = gb.own_model("vee", lambda u: abs(u - 1) + 0.5, 2).rounded_over(0.2)
    assert model([0.9, 1.0, 1.1]) == pytest.approx([0.6, 0.5, 0.6])
    assert model(1.05) < 0.549


@pytest.mark.parametrize(
    ("name", "phi", "span", "words"),
    [
        ("CED", np.sin, 1, "taken"),
        ("none", np.sin, 1, "taken"),
        ("=a,b", np.sin, 1, "cannot name"),
        ("a", [1, 2], 1, "no function"),
        ("a", np.sin, 90_000, "span"),
        ("a", np.log, 1, r"φ\(0\) is -inf"),
        ("a", lambda u: np.sqrt(1 - u), 2, "is nan"),
        ("a", lambda u: u > 1, 2, "jumps at 1,"),
        ("a", lambda u: np.log(abs(u - 0.30001)), 1, "no finite value"),
        ("a", lambda u: np.sin(1e4 * u), 3, "too rough"),
        ("a", lambda u: 1e300 * u, 1, "too large to compute with"),
        ("a", lambda u: float(u), 1, "vectorize"),
    ],
)
def test_a_model_that_cannot_be_is_refused(name, phi, span, words):
    with pytest.raises(ValueError, match=words):
        gb.own_model(name, phi, span)


def test_a_bare_function_or_a_name_used_twice_is_refused(tmp_path):
    one, other = gb.own_model("a", np.sin, 1), gb.own_model("a", np.cos, 1)
    for model, words in ((np.sin, "own_model"), ([one, other], "two different")):
        with pytest.raises(ValueError, match=words):
            gb.sweep(tmp_path / "a.zarr", model=model)
        with pytest.raises(ValueError, match=words):
            gb.simulate(np.zeros(5), model=model)
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.parametrize(
    "change",
    [{"edges": [0, 1]}, {"coefficients": "__import__('os')"}, {"name": "sed"}, {"edges": None}],
)
def test_damaged_pieces_never_reach_a_kernel(change):
    (record,) = json.loads(as_text([gb.own_model("a", np.sin, 1)]))
    with pytest.raises(ValueError, match="damaged"):
        recorded_models({"own_models": json.dumps([record | change])})
