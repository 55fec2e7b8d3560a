"""Statistics of samples in which each seed is one observation. All resampling is seeded."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from gbensemble.model import Array

LEVEL = 0.05
RESAMPLES = 9_999
_POWER = 0.8


def _batch(values_each: int) -> int:
    return max(1, 1_000_000 // values_each)


def _mean(sample: Array, axis: int) -> Any:
    return sample.mean(axis=axis)


def bootstrap_interval(
    sample: Any, statistic: Callable[..., Any] = _mean, cost: int = 1
) -> tuple[float, float]:
    """The 95 % percentile interval. `cost` is how many values one observation stands for.

    The plain interval is too narrow in small samples, so its level is widened by the factor that
    turns a normal interval into Student's.
    """
    count = len(sample)
    if count < 2:
        return math.nan, math.nan
    reach = math.sqrt(count / (count - 1)) * stats.t.ppf(1 - LEVEL / 2, count - 1)
    if np.ptp(sample) == 0:
        value = float(statistic(sample, axis=-1))
        return value, value
    interval = stats.bootstrap(
        (sample,),
        statistic,
        vectorized=True,
        n_resamples=RESAMPLES,
        batch=_batch(count * cost),
        confidence_level=min(2 * stats.norm.cdf(reach) - 1, 0.999),
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return float(interval.low), float(interval.high)


def sign_flip_test(statistic: Callable[[Array], Array], pairs: int, family: int = 1) -> float:
    """The p-value of a paired permutation test, in which large values of `statistic` are extreme.

    Swapping the models of a pair flips the sign of its difference, so `statistic` takes (..., pair)
    signs. The test is exact where the pairs are few. In a large `family` of tests it resamples
    more, or no p-value could be small enough to pass Holm's correction.
    """
    if pairs < 2:
        return 1.0
    resamples = max(RESAMPLES, 200 * family)
    options = {
        "statistic": lambda signs, axis: statistic(np.moveaxis(signs, axis, -1)),
        "vectorized": True,
        "n_resamples": resamples,
        "batch": _batch(pairs),
        "alternative": "greater",
    }
    if pairs < math.log2(resamples):
        exact = stats.permutation_test((np.ones(pairs),), permutation_type="samples", **options)
        return float(exact.pvalue)
    # The same test, but drawing signs is several times faster than permuting each pair.
    rng = np.random.default_rng(0)
    drawn = stats.monte_carlo_test(
        np.ones(pairs), lambda size: 2.0 * rng.integers(0, 2, size, np.int8) - 1, **options
    )
    return float(drawn.pvalue)


def mean_differs(differences: Array, family: int = 1) -> float:
    """The two-sided p-value for a mean paired difference of zero."""
    return sign_flip_test(
        lambda signs: abs((signs * differences).sum(axis=-1)), differences.size, family
    )


def holm(p_values: Array) -> Array:
    """Holm's step-down correction. A NaN is no test, and stays NaN."""
    count = int(np.isfinite(p_values).sum())
    order = np.argsort(p_values)[:count]
    adjusted = np.full(p_values.shape, np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(count, 0, -1)).clip(max=1)
    return adjusted


def effect_size(differences: Array) -> float:
    """Cohen's d for pairs: the mean difference over its standard deviation."""
    if differences.size < 2:
        return math.nan
    mean = float(differences.mean())
    if np.ptp(differences) == 0:
        return math.copysign(math.inf, mean) if mean else 0.0
    return mean / float(differences.std(ddof=1))


def seeds_needed(effect: float, family: int) -> float:
    """About how many pairs find an effect of this size 4 times in 5, in a family of tests."""
    if not abs(effect) > 1e-9:
        return math.nan
    critical = stats.norm.ppf(1 - LEVEL / family / 2)
    normal = ((critical + stats.norm.ppf(_POWER)) / effect) ** 2 + critical**2 / 2
    # n pairs cannot give a p-value under 2 / 2ⁿ, however large the effect.
    return math.ceil(max(normal, math.log2(2 * family / LEVEL) + 1e-9))
