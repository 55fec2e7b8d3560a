import inspect
from pathlib import Path

import numpy as np
import pytest

import gbensemble as gb
from gbensemble.equations.settings import Settings
from gbensemble.study import keywords, signatures
from gbensemble.study.settings import parse_settings


@pytest.mark.parametrize(
    ("name", "written", "meant"),
    [
        ("alpha", "0.37", (0.37,)),
        ("alpha", "1,0.1,0.37", (0.1, 0.37, 1)),
        ("alpha", "0.1:1", (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)),
        ("alpha", "0.1:1:4", (0.1, 0.4, 0.7, 1)),
        ("alpha", "0.01:1:3:log", (0.01, 0.1, 1)),
        ("alpha", np.array([0.1 + 0.2]), (0.3,)),
        ("seeds", "3", (0, 1, 2)),
        ("seeds", np.int64(2), (0, 1)),
        ("seeds", "100:102", (100, 101)),
        ("seeds", "7,3", (3, 7)),
        ("model", "CED", ("ced",)),
    ],
)
def test_short_forms(name, written, meant):
    assert getattr(parse_settings({name: written}), name) == meant


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"alpha": bad}, "alpha")
            for bad in (-1, "nan", "1:0.1", "0.1:", "0:1:3:log", "1:2:3:4", [])
        ),
        *(({"seeds": bad}, "seeds") for bad in (0, -1, "5:5", 2.5, [-1], True, 10**12)),
        ({"alpha": 0}, "ill-posed"),
        ({"length": 10.05}, "no multiple of dx"),
        ({"model": "cubic"}, "unknown model"),
        ({"data": "al-112"}, "al-100, al-110, al-111"),
        ({"tend": 5}, "Did you mean t_end"),
        ({"dx": float("nan")}, "dx"),
        ({"dx": 1e-5}, "1,000,000"),
        ({"alpha": "0.1:1", "seeds": 50_001}, "1,000,000"),
        ({"snapshots": 10_001}, "10000"),
        ({"seeds": 100_000, "snapshots": 10_000, "length": 1e4}, "disk has"),
        ({"times": [2000]}, "beyond t_end"),
        ({"form": "j2"}, "allow_ill_posed"),
        ({"allow_ill_posed": True}, "explicit"),
        ({"layer": "50:1:1.2", "seeds": 2}, "noise"),
        ({"layer": "0:1:1.2", "seeds": 1}, "outside the bar"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message) as caught:
        gb.sweep(tmp_path / "new" / "a.zarr", **settings)
    assert "\n" not in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan, 1],), "NaN.*node 1"),
        (([0, 1],), "shape"),
        ((np.zeros((2, 5)), [1, 2, 3]), "3 values for 2 runs"),
        ((np.zeros(5), -1), "negative"),
        ((np.zeros(5), 1, "cubic"), "unknown model"),
    ],
)
def test_simulate_refuses_bad_arrays(arguments, message):
    with pytest.raises(ValueError, match=message):
        gb.simulate(*arguments)


def test_a_long_explicit_job_warns_with_an_estimate():
    with pytest.warns(UserWarning, match="failed|min on one core") as caught:
        gb.simulate(gb.random_profiles(50), model="ced", method="explicit", max_steps=1)
    assert "min on one core" in str(caught[0].message)


def test_the_keywords_that_editors_see_are_the_settings():
    assert Path(keywords.__file__).read_text("utf-8") == signatures.keywords_source()


def test_help_shows_each_setting_of_a_sweep():
    parameters = inspect.signature(gb.sweep).parameters
    assert set(Settings.model_fields) <= set(parameters)
    assert parameters["cusp_width"].default == 0.01
    assert "cusp_width : default 0.01" in gb.sweep.__doc__
