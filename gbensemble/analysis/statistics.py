"""Statistics of samples in which each seed is one observation. All resampling is seeded."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gbensemble.arguments import Array

LEVEL = 0.05
RESAMPLES = 9_999
# Under this many observations nothing can be learnt of a sample's shape, and over that many its
# mean is as good as normal. Either way Student's t takes the bootstrap's place.
FEW, _MANY = 10, 500
_POWER = 0.8
_BATCH_VALUES = 1_000_000


class Estimate(NamedTuple):
    mean: float
    margin: float  # half the 95 % interval
    p_value: float  # two-sided, for a mean of zero


def critical_t(freedom: Any) -> Any:
    """Half of Student's 95 % interval, in standard errors."""
    return special.stdtrit(freedom, 1 - LEVEL / 2)  # scipy.stats.t takes fifty times as long


def p_of_t(t: Any, freedom: Any) -> Any:
    """The two-sided p-value of Student's t."""
    return 2 * special.stdtr(freedom, -np.abs(t))


def independent(values: Any, seeds: Any, block: int) -> Array:
    """The values of rising seeds, along the first axis, as independent observations.

    Random starts are that already. Neighbouring rows of a map cut the same grains, so they are
    averaged in stretches of `block` rows or more.
    """
    values, seeds = np.asarray(values, float), np.asarray(seeds)
    if block == 1 or not seeds.size:
        return np.asarray(values)
    span = seeds[-1] - seeds[0] + 1
    stretch = (seeds - seeds[0]) * max(span // block, 1) // span
    return np.array([values[stretch == number].mean(axis=0) for number in np.unique(stretch)])


def mean_with_margin(values: Array) -> tuple[Array, Array]:
    """The mean along the first axis, and half its 95 % Student interval."""
    count = len(values)
    if count < 2:
        return values[0], np.full(values.shape[1:], np.nan)
    spread = values.std(axis=0, ddof=1) / np.sqrt(count)
    return values.mean(axis=0), critical_t(count - 1) * spread


def standard_error(differences: Array, step: Any) -> Array:
    """The error of the mean along the first axis, for values that move in steps, as counts do.

    A sample of rare differences may show none. So its spread is at least what it would be with one
    more pair a step above the mean, and one a step below.
    """
    count = len(differences)
    squares = ((differences - differences.mean(axis=0)) ** 2).sum(axis=0)
    variance = np.maximum(squares / max(count - 1, 1), (squares + 2 * step**2) / (count + 1))
    return np.asarray(np.sqrt(variance / count))


def student_margin(differences: Array, step: Any) -> Array:
    """Half the 95 % interval of that mean. It is NaN for one observation."""
    return np.asarray(critical_t(len(differences) - 1) * standard_error(differences, step))


def estimate(differences: Array, step: float = 0.0) -> Estimate:
    """The mean of paired differences, with a bootstrap-t interval.

    `step` is the least by which a difference can change, if there is such a thing.
    """
    mean, margin, p_value = _by_resampling(differences)
    if (
        step
        and differences.size > 1
        and (least := float(student_margin(differences, step))) > margin
    ):
        t = abs(mean) / standard_error(differences, step)
        return Estimate(mean, least, max(p_value, float(p_of_t(t, differences.size - 1))))
    return Estimate(mean, margin, p_value)


def estimate_unpaired(first: Array, second: Array, step: float = 0.0) -> Estimate:
    """The mean of `second` less that of `first`, with Welch's interval. `step` is as above."""
    mean, counts = float(second.mean() - first.mean()), np.array([first.size, second.size])
    if counts.min() < 2:
        return Estimate(mean, math.nan, 1.0)
    variances = np.array([standard_error(sample, step) ** 2 for sample in (first, second)])
    least = 2 / math.comb(min(counts.sum(), 1000), min(counts.min(), 500))  # of a permutation test
    if not variances.any():
        return Estimate(mean, 0.0, least if mean else 1.0)
    error = math.sqrt(variances.sum())
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    p_value = max(float(p_of_t(mean / error, freedom)), least)
    return Estimate(mean, float(critical_t(freedom)) * error, p_value)


def _by_resampling(differences: Array) -> Estimate:
    """`estimate`, from the sample alone.

    Both ends take the longer of the bootstrap's tails, or Student's if that is longer still: a
    small sample of skewed values understates its own skew.

    The p-value is the larger of that bootstrap's and a permutation test's. The latter is exact if
    the models are alike, but too small where they differ in spread and only their means agree.
    """
    count, mean = differences.size, float(differences.mean())
    if count < 2:
        return Estimate(mean, math.nan, 1.0)
    least = 2.0 ** (1 - np.count_nonzero(differences))  # of any permutation test
    if np.ptp(differences) == 0:
        return Estimate(mean, 0.0, min(least, 1.0))

    error = float(differences.std(ddof=1)) / math.sqrt(count)
    reach = float(critical_t(count - 1))
    by_student = max(float(p_of_t(mean / error, count - 1)), least)
    if count > _MANY:
        return Estimate(mean, reach * error, by_student)
    p_value = sign_flip_test(lambda signs: abs(signs @ differences), count)
    if count >= FEW:
        resampled = _resampled_t((differences - mean) / differences.std())
        low, high = np.quantile(resampled, [LEVEL / 2, 1 - LEVEL / 2]).tolist()
        reach = max(reach, -low, high)
        for tail in (resampled, -resampled):
            share = max(2 * int((tail >= abs(mean) / error).sum()), 1) / (RESAMPLES + 1)
            p_value = min(max(p_value, share), 1.0)
    if p_value <= 1 / (RESAMPLES + 1):  # no resample got this far, so only a formula can say more
        p_value = min(p_value, by_student)
    return Estimate(mean, reach * error, p_value)


def _resampled_t(standardised: Array) -> Array:
    """t of each resample, from values of mean 0 and variance 1."""
    count = standardised.size
    means, squares = standardised @ _weights(count), standardised**2 @ _weights(count)
    # The floor keeps t finite for a resample of equal counts.
    return np.asarray(means / np.sqrt(np.maximum(squares - means**2, 0.05) / (count - 1)))


@lru_cache(maxsize=2)
def _weights(count: int) -> Array:
    """The share of each observation in each resample, as (observation, resample).

    SciPy would draw them anew for each time.
    """
    return np.concatenate(list(resamples([count], RESAMPLES))).T.copy()


def resamples(counts: Sequence[int], number: int, width: int = 1) -> Iterator[Array]:
    """Bootstrap weights as (resample, observation), in batches for observations so wide.

    The observations are samples of these sizes, end to end, and each is resampled by itself.
    """
    rng, size = np.random.default_rng(0), max(1, _BATCH_VALUES // max(sum(counts), width))
    for first in range(0, number, size):
        batch = min(size, number - first)
        yield np.hstack([rng.multinomial(n, np.full(n, 1 / n), batch) / n for n in counts])


def bootstrap_interval(
    statistic: Callable[[Array], Array], counts: Sequence[int], width: int
) -> tuple[float, float]:
    """The 95 % percentile interval of a function of the weights from `resamples`.

    The plain interval is too narrow in small samples, so its level is widened by the factor that
    turns a normal interval into Student's. A resample that gives NaN counts against both ends.
    """
    if (count := min(counts)) < 2:
        return math.nan, math.nan
    reach = math.sqrt(count / (count - 1)) * critical_t(count - 1)
    tail = max(float(special.ndtr(-reach)), 0.0005)
    drawn = np.concatenate([statistic(weights) for weights in resamples(counts, 1999, width)])
    low = np.quantile(np.where(np.isnan(drawn), -np.inf, drawn), tail, method="lower")
    high = np.quantile(np.where(np.isnan(drawn), np.inf, drawn), 1 - tail, method="higher")
    return float(low), float(high)


def sign_flip_test(statistic: Callable[[Array], Array], pairs: int) -> float:
    """The p-value of a paired permutation test, in which large values of `statistic` are extreme.

    Swapping the models of a pair flips the sign of its difference, so `statistic` takes
    (arrangement, pair) signs. The test is exact where the pairs are few.
    """
    if pairs < 2:
        return 1.0
    signs = _signs(pairs)
    size = max(1, _BATCH_VALUES // pairs)
    values = np.concatenate([statistic(signs[at : at + size]) for at in range(0, len(signs), size)])
    return float(np.mean(values >= values[0] - 1e-12 * values.max()))


@lru_cache(maxsize=2)
def _signs(pairs: int) -> Any:
    """All arrangements, or a sample of them. The first is the one that was observed."""
    if 2**pairs <= RESAMPLES:
        flipped = (np.arange(2**pairs)[:, None] >> np.arange(pairs)) & 1
    else:
        flipped = np.random.default_rng(0).integers(0, 2, (RESAMPLES + 1, pairs), np.int8)
        flipped[0] = 0
    return (1 - 2 * flipped).astype(float if pairs <= _MANY else np.int8)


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


def effect_size_unpaired(first: Array, second: Array) -> float:
    """Cohen's d for two samples, with the spread of the difference between any two runs."""
    if min(first.size, second.size) < 2:
        return math.nan
    mean, spread = second.mean() - first.mean(), math.hypot(first.std(ddof=1), second.std(ddof=1))
    if not spread:
        return math.copysign(math.inf, mean) if mean else 0.0
    return float(mean / spread)


def seeds_needed(effect: float, family: int) -> float:
    """About how many pairs find an effect of this size 4 times in 5, in a family of tests."""
    if not abs(effect) > 1e-9:
        return math.nan
    critical = special.ndtri(1 - LEVEL / family / 2)
    normal = ((critical + special.ndtri(_POWER)) / effect) ** 2 + critical**2 / 2
    # n pairs cannot give a p-value under 2 / 2ⁿ, however large the effect.
    return math.ceil(max(normal, math.log2(2 * family / LEVEL) + 1e-9))
