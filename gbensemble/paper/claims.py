"""A claim of the paper, and the criteria by which one agrees.

The paper gives no error bars, and its table is not available, so the margins are ours. They are the
same for all cases. A run that fails measures NaN, which meets no criterion.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from gbensemble.arguments import Array

# Energies and slopes are set by values that the paper states.
VALUE_MARGIN = 0.05
# Times depend on the curvature of the energy, which it does not state.
TIME_MARGIN = 0.25
# One random run agrees with an ensemble if it lies among this share of the seeds.
CENTRAL_SHARE = 0.95


class Evidence(StrEnum):
    """What an agreement is worth."""

    INDEPENDENT = "independent"
    BY_CONSTRUCTION = "by construction"  # our fits are built so
    READ_BACK = "read back"  # the table `paper` was drawn to give this value


class Claim(NamedTuple):
    claim: str
    paper: str
    measured: str
    agrees: bool
    evidence: Evidence = Evidence.INDEPENDENT


def marked(evidence: Evidence, *claims: Claim) -> list[Claim]:
    """These claims, as no independent evidence."""
    return [claim._replace(evidence=evidence) for claim in claims]


def shown(*values: float) -> str:
    return ", ".join("none" if np.isnan(value) else f"{value:.4g}" for value in values)


def near(claim: str, paper: float, *measured: float, margin: float = VALUE_MARGIN) -> Claim:
    agrees = all(abs(value - paper) <= margin * abs(paper) for value in measured)
    return Claim(claim, f"{paper:g}", shown(*measured), agrees)


def timed(claim: str, paper: float, *measured: float) -> Claim:
    return near(claim, paper, *measured, margin=TIME_MARGIN)


def below(claim: str, low: float, high: float) -> Claim:
    return Claim(claim, "yes", f"{shown(low)} against {shown(high)}", bool(low < high))


def typical(claim: str, paper: float, sample: Array) -> Claim:
    sample = sample[np.isfinite(sample)]
    if sample.size < 2:
        return Claim(claim, f"{paper:g}", "none", False)
    low, high = np.quantile(sample, [(1 - CENTRAL_SHARE) / 2, (1 + CENTRAL_SHARE) / 2])
    measured = f"{sample.mean():.3g} ± {sample.std(ddof=1):.2g} ({low:.3g} to {high:.3g})"
    return Claim(claim, f"{paper:g}", measured, bool(low <= paper <= high))
