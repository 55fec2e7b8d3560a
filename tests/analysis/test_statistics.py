import numpy as np
import pytest
import xarray as xr

import gbensemble as gb
from gbensemble.analysis import statistics
from gbensemble.report import findings


def pairs(sed, ced, times=(1.0,)):
    """A dataset from values as (alpha, seed) or (alpha, seed, time), the same for each metric."""
    values = np.atleast_3d(np.array(sed, float)), np.atleast_3d(np.array(ced, float))
    model, alpha, seed = np.indices((2, *values[0].shape[:2])).reshape(3, -1)
    series = np.reshape(values, (seed.size, -1))
    return xr.Dataset(
        {
            "grain_count": (("run", "time"), series),
            "energy": (("run", "time"), series),
            "t_final": ("run", series[:, -1].copy()),
            "status": ("run", np.ones(seed.size, "i1")),
        },
        {
            "model": ("run", np.array(["sed", "ced"], object)[model]),
            "alpha": ("run", alpha + 1.0),
            "seed": ("run", seed),
            "time": list(times),
        },
        {"length": 100.0},
    )


def planted(effects, seeds=40):
    rng = np.random.default_rng(1)
    shared = rng.normal(100, 10, (len(effects), seeds))
    return pairs(shared, shared + rng.normal(np.array(effects)[:, None], 1, shared.shape))


@pytest.mark.parametrize(("count", "whole"), [(10, False), (30, False), (30, True)])
def test_no_effect_gives_five_percent_false_positives_and_95_percent_coverage(count, whole):
    trials = np.random.default_rng(count).normal(0, 3, (600, count))
    trials = trials.round() if whole else trials
    low, high = np.array([statistics.bootstrap_interval(trial) for trial in trials]).T
    alarms = np.mean([statistics.mean_differs(trial) < 0.05 for trial in trials])
    allowed = 3 * np.sqrt(0.05 * 0.95 / len(trials))
    assert alarms == pytest.approx(0.05, abs=allowed)
    assert np.mean((low <= 0) & (high >= 0)) == pytest.approx(0.95, abs=allowed)


def test_few_pairs_get_the_exact_p_value():
    assert statistics.mean_differs(np.arange(1.0, 7)) == 2 / 2**6


def test_holm():
    adjusted = statistics.holm(np.array([0.04, np.nan, 0.01, 0.03, 0.9]))
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.9])


def test_seeds_needed_is_the_textbook_sample_size():
    assert statistics.seeds_needed(0.5, family=1) == 34  # paired t test, 80 % power


def test_a_planted_effect_is_found_under_a_larger_spread_between_seeds():
    table = gb.compare(planted([-1, 0, 2]))
    energy = table.sel(metric="energy")
    assert (energy.p_adjusted < 0.05).values.tolist() == [True, False, True]
    np.testing.assert_allclose(energy.difference, [-1, 0, 2], atol=0.5)
    np.testing.assert_allclose(energy.high - energy.low, 2 * 2.02 / np.sqrt(40), rtol=0.3)
    words = findings.finding(table, "energy")
    assert "less energy than SED at α = 1." in words
    assert "more energy than SED at α = 3." in words
    assert "cannot tell the models apart at α = 2" in words


def test_pairing_survives_shuffled_missing_pending_and_failed_runs():
    ds = planted([1])
    expected = gb.compare(ds.isel(run=ds.seed >= 3))
    ds.status[[1, 42]] = [0, 3]
    table = gb.compare(ds.isel(run=np.random.default_rng(0).permutation(np.arange(1, 80))))
    xr.testing.assert_equal(table, expected)
    assert [table.attrs[kind] for kind in ("pending", "failed", "unpaired")] == [1, 1, 1]
    assert len(findings.cautions(table)) == 3


def test_a_censored_time_is_no_time_of_equilibrium():
    ds = pairs([[1, 2, 1000]], [[2, 3, 4]])
    ds.status[2] = 2
    table = gb.compare(ds).isel(alpha=0)
    assert table.pairs.values.tolist() == [3, 3, 3, 2]
    assert table.sed.sel(metric="t_final") == 1.5
    assert "censored" in findings.cautions(table)[0]


@pytest.mark.filterwarnings("error")
def test_one_pair_no_pair_and_no_difference():
    ds = pairs([[1, 2, 3]] * 3, [[5, 5, 5], [5, 5, 5], [1, 2, 3]])
    ds.status[1:6] = 0
    table = gb.compare(ds)
    energy = table.sel(metric="energy")
    np.testing.assert_array_equal(energy.difference, [4, np.nan, 0])
    np.testing.assert_array_equal(energy.p_value, [1, np.nan, 1])
    words = findings.finding(table, "energy")
    for phrase in ("one pair at α = 1", "no pair at α = 2", "agree in every pair at α = 3"):
        assert phrase in words
    with pytest.raises(ValueError, match="no CED runs"):
        gb.compare(ds.isel(run=ds.model == "sed"))
    with pytest.raises(ValueError, match="appears twice"):
        gb.compare(ds.isel(run=[0, 0, 9]))


def test_a_planted_growth_exponent_is_recovered():
    rng, times = np.random.default_rng(2), np.geomspace(1e-3, 100, 21)
    scatter = rng.lognormal(0, 0.2, (2, 1, 60, 1)) * rng.lognormal(0, 0.05, (2, 1, 60, 21))
    sizes = scatter * np.minimum(times, 1) ** np.array([0.25, 0.4])[:, None, None, None]
    fit = (
        pairs(*(100 / sizes), times)
        .gb.growth_exponent((1e-3, 1))
        .sel(model=["sed", "ced"])
        .squeeze()
    )
    np.testing.assert_allclose(fit.exponent, [0.25, 0.4], atol=0.005)
    assert (
        (fit.low < fit.exponent) & (fit.exponent < fit.high) & (fit.high - fit.low < 0.01)
    ).all()
