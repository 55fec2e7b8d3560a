"""Whether the two sides of a contrast differ at t = 0. A later difference is then no finding."""

import numpy as np
import xarray as xr

from gbensemble.analysis import combinations, measures, selection, statistics
from gbensemble.analysis.contrast import Contrast
from gbensemble.analysis.pairs import CHANGE_THE_INITIAL_CONDITION, pairs_of
from gbensemble.analysis.tables import in_selected_part


def initial_gap(runs: xr.Dataset, contrast: Contrast) -> dict[str, float]:
    """If they do, the attribute `initial_gap`: the widest gap in grains, or NaN without t = 0."""
    if contrast.by in ("model", "alpha"):  # neither has any part in a start
        return {}
    spans_differ = _spans_differ(runs, contrast)
    if 0 not in runs.time:
        return (
            {"initial_gap": np.nan}
            if spans_differ or contrast.by in CHANGE_THE_INITIAL_CONDITION
            else {}
        )

    at_start = measures.series(in_selected_part(runs.sel(time=[0])))
    counts, gaps = at_start.grain_count.values[:, 0], []
    for _, by_alpha in pairs_of(at_start, contrast):
        for pairs in (pairs.known(counts) for pairs in by_alpha):
            if not pairs.count:
                continue
            first, second = pairs.means(counts)
            # Starts that are drawn alike may still be a grain apart, by chance or by their mesh.
            chance = 0.0
            if contrast.by not in CHANGE_THE_INITIAL_CONDITION:
                one, other = pairs.samples(counts)
                chance = statistics.estimate_unpaired(one, other, step=1).margin
                if pairs.paired:
                    chance = float(statistics.student_margin(pairs.differences(counts), 1))
            if spans_differ or abs(second - first) > chance:
                gaps.append(float(second - first))
    return {"initial_gap": max(gaps, key=abs)} if gaps else {}


def _spans_differ(runs: xr.Dataset, contrast: Contrast) -> bool:
    """Whether Voronoi grains take their orientations from tables that end at other angles."""
    if contrast.by != "data" or not selection.initial_kind(runs).follows_table:
        return False
    spans = [combination.attrs["table_angles"][-1] for _, combination in combinations.split(runs)]
    return not np.allclose(spans, spans[0], rtol=1e-3)
