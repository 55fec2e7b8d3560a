import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gbensemble as gb
from gbensemble.analysis import cautions, metrics, statistics
from gbensemble.report.answer import Answer
from tests.datasets import finding, pairs, planted


def grain_counts(rng, shape, mean):
    """Paired counts as the solver gives them: CED keeps a few more grains in some runs."""
    sed = 1 + rng.poisson(mean - 1, shape)
    return sed, sed + rng.poisson(0.8, shape)


def simulated(rng, shape, grains):
    """Pairs for each metric, with skewed energies and times."""
    ds = pairs(*grain_counts(rng, shape, grains))
    ds["energy"] = ds.grain_count * rng.gamma(20, 0.1, ds.grain_count.shape)
    ds["t_final"] = ds.t_final.copy(data=rng.lognormal(np.where(ds.model == "sed", 3, 2), 0.7))
    return ds


@pytest.mark.slow
@pytest.mark.parametrize(("count", "grains"), [(10, 20), (30, 7), (100, 20)])
def test_where_no_caution_is_printed_intervals_cover_and_false_positives_are_rare(count, grains):
    rng, trials = np.random.default_rng(count), 500
    many = metrics.final_values(simulated(rng, (1, 200_000), grains))
    means = many.groupby("model")[list(metrics.USUAL_METRICS)].mean()
    runs = metrics.final_values(simulated(rng, (trials, count), grains))
    table, checked = gb.compare(simulated(rng, (1, count), grains)), 0
    for metric in metrics.USUAL_METRICS:
        if cautions.cautions(table.sel(metric=[metric])):
            continue
        sed, ced = runs[metric].to_numpy().reshape(2, trials, count)
        truth = means[metric]["ced"] - means[metric]["sed"]
        mean, margin, p_value = np.array([statistics.estimate(d) for d in ced - sed - truth]).T
        assert np.mean(abs(mean) <= margin) >= 0.92, metric
        assert np.mean(p_value < 0.05) <= 0.08, metric
        checked += 1
    assert checked == (2 if count < 30 else 4)


@pytest.mark.parametrize("count", [5, 30, 600])
def test_on_normal_data_the_interval_is_about_students(count):
    sample = np.random.default_rng(count).normal(0.2, 1, count)
    exact, ours = stats.ttest_1samp(sample, 0), statistics.estimate(sample)
    assert ours.margin == pytest.approx(np.diff(exact.confidence_interval())[0] / 2, rel=0.15)


def test_the_permutation_test_is_scipys():
    sample = np.random.default_rng(3).normal(0.5, 1, 9)
    theirs = stats.permutation_test((sample,), np.mean, permutation_type="samples")
    assert statistics.estimate(sample).p_value == pytest.approx(theirs.pvalue)
    assert statistics.estimate(np.arange(1.0, 7)).p_value == 2 / 2**6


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
    words = finding(table, "energy")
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
    assert len(cautions.cautions(table)) == 3


def test_censored_pairs_tell_which_model_is_first():
    """SED is cut off at t_end = 20 in 15 pairs. In the other five the models are level."""
    ds = pairs([[20] * 15 + [8, 9, 10, 11, 12]], [[*range(3, 18), 9, 8, 11, 10, 12]])
    ds.status[:15] = 2
    answer = Answer(ds)
    times = answer.final.sel(metric="t_final").isel(alpha=0)
    assert (times.pairs, times.sed, times.difference) == (20, 17.5, -7.5)
    words = answer.final_finding("t_final")
    assert "CED reaches equilibrium sooner than SED" in words
    assert "CED is first at equilibrium in 17 pairs, SED in 2, and neither by t_end in 1" in words
    assert "15 of 40 runs reached t_end" in cautions.cautions(answer.final)[0]
    axes = ds.gb.plot.comparison("t_final")
    drawn = {line.get_label(): line.get_ydata()[0] for line in axes[0].lines}
    assert (drawn["SED"], drawn["CED"]) == (17.5, 10)

    ds.status[:] = 2
    assert "no pair with a run at equilibrium" in Answer(ds).final_finding("t_final")


@pytest.mark.filterwarnings("error")
def test_one_pair_no_pair_and_no_difference():
    ds = pairs([[1, 2, 3]] * 3, [[5, 5, 5], [5, 5, 5], [1, 2, 3]])
    ds.status[1:6] = 0
    table = gb.compare(ds)
    energy = table.sel(metric="energy")
    np.testing.assert_array_equal(energy.difference, [4, np.nan, 0])
    np.testing.assert_array_equal(energy.p_value, [1, np.nan, 1])
    words = finding(table, "energy")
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


@pytest.mark.parametrize("count", [10, 20, 100])
@pytest.mark.parametrize(("up", "down"), [(0.01, 0), (0.08, 0), (0.2, 0), (0.9, 0), (0.1, 0.03)])
def test_intervals_cover_where_differences_are_rare(count, up, down):
    """The exact coverage, over all samples that are not very unlikely."""
    covered = 0
    for ups, downs in np.ndindex(count + 1, 12 if down else 1):
        kinds = [ups, downs, count - ups - downs]
        if (
            kinds[2] >= 0
            and (chance := stats.multinomial.pmf(kinds, count, [up, down, 1 - up - down])) > 1e-4
        ):
            mean, margin, _ = statistics.estimate(np.repeat([1.0, -1, 0], kinds), step=1)
            covered += chance * (abs(mean - (up - down)) <= margin)
    assert covered >= 0.92


def test_pairs_that_are_all_equal_do_not_make_an_interval_of_no_width():
    table = gb.compare(pairs([[2] * 10], [[2] * 10])).sel(metric=["grain_count", "grain_size"])
    assert (table.high > [[0.25], [4]]).all()  # none in 10 rules out no chance under 0.26
