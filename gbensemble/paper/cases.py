"""Each figure of the paper: its set-up, and its claims. Where layers lie is our choice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbensemble.analysis.comparison import compare
from gbensemble.analysis.metrics import final_values
from gbensemble.analysis.statistics import LEVEL
from gbensemble.energy.density import Fit
from gbensemble.equations.variables import EQUILIBRIUM
from gbensemble.paper.claims import (
    CENTRAL_SHARE,
    TIME_MARGIN,
    VALUE_MARGIN,
    Claim,
    Evidence,
    below,
    marked,
    near,
    shown,
    timed,
    typical,
)
from gbensemble.paper.lab import RESOLVED_TIMES, Lab, Run

FIG5: dict[str, Any] = {"alpha": 0}
FIG7: dict[str, Any] = {"dx": 0.08, "layer": "50:1:1.2"}
FIG8: dict[str, Any] = {"layer": ["33:1:1.2", "67:1:0.65"]}
_WIDE_AND_FINE: dict[str, Any] = {
    "dx": 0.05,
    "layer": "50:10:0.65",
    "times": np.r_[np.geomspace(1e-3, 0.1, 9), np.arange(0.2, 5, 0.1), np.arange(5, 1000)],
}
_ILL_POSED: dict[str, Any] = {"method": "explicit", "allow_ill_posed": True, "tolerance": 0}


def _minima(density: Fit) -> np.ndarray:
    """Where the fitted φ itself has its minima, whatever the table says."""
    slope = np.arange(-0.005, density.period / 2 + 0.005, 1e-5)
    flux = density(slope, 1)
    slope, flux = slope[flux != 0], flux[flux != 0]
    rising = (flux[:-1] < 0) & (flux[1:] > 0)
    return np.asarray((slope[:-1] + slope[1:])[rising] / 2)


def fig3(lab: Lab) -> list[Claim]:
    sed = lab.study().fit("sed")
    miss = float(abs(sed(sed.table.angles) - sed.table.energies / sed.scale).max())
    passes = Claim("SED passes through every point", "yes", f"within {miss:.0e}", miss < 1e-9)
    wells = near("wells of SED", 8, _minima(sed).size, margin=0)
    return marked(Evidence.BY_CONSTRUCTION, passes, wells)


def fig4(lab: Lab) -> list[Claim]:
    sed, ced = (lab.study().fit(model) for model in ("sed", "ced"))
    smooth, cusped = _minima(sed), _minima(ced)
    same = smooth.size == cusped.size and np.allclose(smooth, cusped, rtol=0, atol=1e-4)
    return marked(
        Evidence.BY_CONSTRUCTION,
        Claim("SED and CED have the same wells", "yes", f"{smooth.size} and {cusped.size}", same),
        near("pieces of CED, 2p − 1", 2 * cusped.size - 1, ced.pieces.x.size - 1, margin=0),
    )


def fig5(lab: Lab) -> list[Claim]:
    rest, *turning = runs = [
        lab.run(f"slope {slope}", layer=(50, 1, slope), **FIG5) for slope in (1.2, 1.125, 1.285)
    ]
    finer = [lab.run("", layer="50:1:1.125", dx=dx, **FIG5) for dx in (0.05, 0.025)]
    strict = lab.run("", layer="50:1:1.125", tolerance=1e-14, **FIG5)
    return marked(
        Evidence.READ_BACK,
        near("final slope from 1.2, 1.125, 1.285", 1.2, *(run.slope for run in runs)),
        near("final F", 0.52, *(run.energy for run in runs)),
        timed("time of equilibrium from 1.125, 1.285", 18.7, *(run.time for run in turning)),
        timed("time of equilibrium from 1.2", 0.61, rest.time),
        near("final slope at dx = 0.05, 0.025", 1.2, *(run.slope for run in finer)),
        timed("time of equilibrium at dx = 0.05, 0.025", 18.7, *(run.time for run in finer)),
        near("final F at tolerance 1e-14", 0.52, strict.energy if strict.time > 0 else np.nan),
    )


def fig6(lab: Lab) -> list[Claim]:
    sed, ced = lab.both(alpha=0.001, layer=["33:1:1.23", "67:1:1.23"])
    return marked(Evidence.READ_BACK, near("final F for SED, CED", 1.05, sed.energy, ced.energy))


def _survives(claim: str, *runs: Run) -> Claim:
    """One boundary is left, at equilibrium, with a slope of 1.2."""
    slopes = (run.slope if run.boundaries.size == 1 and run.time > 0 else np.nan for run in runs)
    return near(claim, 1.2, *slopes)


def _sooner_and_higher(sed: Run, ced: Run) -> list[Claim]:
    return [
        below("CED is at equilibrium sooner than SED", ced.time, sed.time),
        below("SED ends with lower F than CED", sed.energy, ced.energy),
    ]


def fig7(lab: Lab) -> list[Claim]:
    sed, ced = lab.both(**FIG7)
    clamped = lab.run("SED, clamped", boundary="clamped", **FIG7)
    final = sed.data.theta_final.values
    # With the usual tolerance, a run from equilibrium would stop after its first step.
    restart = {"boundary": "clamped", "tolerance": 0, "t_end": 1000, **FIG7}
    again = lab.run("SED, clamped from equilibrium", start=final, **restart)
    drift = abs(again.energy / sed.energy - 1)
    return [
        _survives("the layer survives in SED, CED, with slope", sed, ced),
        *_sooner_and_higher(sed, ced),
        timed("CED's time over SED's", 0.2, ced.time / sed.time),
        _survives("it survives with clamped ends, with slope", clamped),
        Claim(
            "clamped from the equilibrium, F stays",
            "nearly constant",
            f"changes by {drift:.2%} by t = 1000",
            drift < VALUE_MARGIN,
        ),
    ]


def fig8(lab: Lab) -> list[Claim]:
    sed, ced = runs = lab.both(**FIG8)
    left = [run.boundaries for run in runs]
    return [
        Claim(
            "the 0.65 layer vanishes in SED, CED",
            "one boundary left",
            "; ".join(
                f"at x = {shown(*places)}" if places.size else "none left" for places in left
            ),
            all(places.size == 1 and places[0] < 50 for places in left),
        ),
        _survives("the other survives, with slope", sed, ced),
        timed("time of equilibrium for SED", 57.03, sed.time),
        *_sooner_and_higher(sed, ced),
    ]


def fig9(lab: Lab) -> list[Claim]:
    runs = final_values(lab.ensemble)
    runs["t_final"] = runs.t_final.where(runs.status == EQUILIBRIUM)
    sed, ced = (runs[runs.model == model].set_index("seed") for model in ("sed", "ced"))
    at_start = lab.ensemble.grain_count.values[runs.model == "sed", 0]
    slopes = lab.ensemble.gb.boundaries().slope.abs()
    share = float((abs(slopes - 1.2) <= VALUE_MARGIN * 1.2).mean())
    return [
        typical("grains at the start", 53, at_start),
        typical("final grains for SED", 26, sed.grain_count.to_numpy()),
        typical("final grains for CED", 20, ced.grain_count.to_numpy()),
        below(
            "CED ends with fewer grains than SED", ced.grain_count.mean(), sed.grain_count.mean()
        ),
        Claim("only slopes of ±1.2 survive", "all", f"{share:.1%}", share >= CENTRAL_SHARE),
        typical("CED's time over SED's", 0.5, (ced.t_final / sed.t_final).to_numpy()),
        below("CED ends with lower F than SED", ced.energy.mean(), sed.energy.mean()),
    ]


def fig10(lab: Lab) -> list[Claim]:
    grains = lab.ensemble.gb.grains()
    shares = [
        float((grains["size"][grains.model == model] < 10).mean()) for model in ("sed", "ced")
    ]
    measured = ", ".join(f"{share:.0%}" for share in shares)
    agrees = all(share > 0.5 for share in shares)
    test = lab.ensemble.gb.size_distribution().isel(alpha=0)
    gap = f"distributions {float(test.distance):.0%} apart, p = {float(test.p_value):.1g}"
    return [
        Claim("grains smaller than 10 for SED, CED", "a large fraction", measured, agrees),
        Claim("SED and CED give similar sizes", "almost", gap, bool(test.p_value >= LEVEL)),
    ]


def fig11(lab: Lab) -> list[Claim]:
    sed, ced = runs = lab.both(layer="50:10:1.2", tolerance=1e-14)
    widths = [float(run.widths[-1]) for run in runs]
    return [
        _survives("the layer persists in SED, CED, with slope", sed, ced),
        Claim("it stays wide", "about 10", shown(*widths), all(abs(w - 10) < 2.5 for w in widths)),
        *marked(Evidence.READ_BACK, timed("time of equilibrium for SED", 483, sed.time)),
        *_sooner_and_higher(sed, ced),
    ]


def fig12(lab: Lab) -> list[Claim]:
    run = lab.run("SED", layer="50:10:0.935")
    return [
        near("final slope", 1.2, run.layer_slopes[-1]),
        below("the layer narrows", run.widths[-1] or np.nan, run.widths[0]),
    ]


def _vanishes(run: Run, paper: float) -> Claim:
    return timed(
        "the layer is gone, and the bar at rest, by",
        paper,
        np.nan if run.boundaries.size else run.time,
    )


def fig13(lab: Lab) -> list[Claim]:
    run = lab.run("SED", **_WIDE_AND_FINE)
    turned = run.data.time.values[abs(run.layer_slopes - 1.2) <= VALUE_MARGIN * 1.2]
    when = turned[0] if turned.size else np.nan
    return [
        Claim("the slope turns to 1.2 by", "about 2", shown(when), when <= 2 * (1 + TIME_MARGIN)),
        _vanishes(run, 519),
    ]


def fig14(lab: Lab) -> list[Claim]:
    run = lab.run("CED", "ced", **_WIDE_AND_FINE)
    slopes = run.layer_slopes[run.widths >= 5]
    extremes = (slopes.min(), slopes.max()) if slopes.size else (np.nan,)
    return [
        near("least and most slope, down to half the width", 0.65, *extremes),
        *marked(Evidence.READ_BACK, _vanishes(run, 64)),
    ]


def fig15(lab: Lab) -> list[Claim]:
    run = lab.run("CED", "ced", dx=0.05, layer="50:1:1.2", tolerance=1e-8)
    return [
        _survives("the layer survives, with slope", run),
        timed("time of equilibrium", 48, run.time),
    ]


def appendix_a(lab: Lab) -> list[Claim]:
    run = lab.run("SED, with a ripple", layer="50:1:1.2", ripple="0.03:0.03")
    away = abs(run.data.x.values[1:] - 50) > 5
    before, after = abs(run.slopes[[0, -1]][:, away]).max(axis=1)
    return [
        Claim(
            "the ripple decays: largest slope in the grains",
            "to nothing",
            f"{shown(before)} to {shown(after)}",
            after < VALUE_MARGIN * before,
        ),
        _survives("the layer survives, with slope", run),
    ]


def _misbehaves(name: str, run: Run, sound_wiggles: int) -> list[Claim]:
    return [
        Claim(
            f"{name}: θ oscillates",
            "yes",
            f"{run.wiggles} peaks and dips, against {sound_wiggles}",
            run.wiggles > sound_wiggles,
        ),
        Claim(f"{name}: F rises", "yes", f"by {shown(run.energy_rise)}", run.energy_rise > 1e-9),
    ]


def _until(end: float) -> dict[str, Any]:
    return {"t_end": end, "times": np.linspace(0, end, 201), **_ILL_POSED}


def appendix_b(lab: Lab) -> list[Claim]:
    claims, rises = [], []
    # The paper shows the first two at these times. For the third it gives no time or shape.
    for name, settings in {
        "α = 0": {"alpha": 0, "layer": "50:1:1.285", **_until(0.001)},
        "α = 0.37": {**FIG7, **_until(0.1781)},
        "smooth layer": {"layer": "50:1:1.2", "smooth": 0.25, **_until(1.0)},
    }.items():
        unsound = lab.run(f"J2 form, {name}", form="j2", **settings)
        sound = lab.run(f"J form, {name}", **settings)
        claims += _misbehaves(f"J2 form, {name}", unsound, sound.wiggles)
        rises.append(sound.energy_rise)
    calm = all(rise <= 1e-9 for rise in rises)
    return [*claims, Claim("J form: F never rises", "yes", f"rises by {shown(*rises)}", calm)]


def appendix_c(lab: Lab) -> list[Claim]:
    run = lab.run("SED, α = 0", alpha=0, layer="50:1:1.05", **_until(0.09))
    convex = lab.run("for comparison, from 1.125", alpha=0, layer="50:1:1.125", **_until(0.09))
    return _misbehaves("slope 1.05", run, convex.wiggles)


def conclusion(lab: Lab) -> list[Claim]:
    """Judged at equal time, on two fine meshes: faster means fewer grains, on both."""
    table = compare(lab.resolved, at=RESOLVED_TIMES).sel(metric="grain_count").isel(alpha=0)
    finest = table.isel(dx=0)
    gaps = zip(finest.difference.values, (finest.high - finest.difference).values, strict=True)
    measured = ", ".join(f"{gap:+.1f} ± {margin:.1f}" for gap, margin in gaps)
    return [
        Claim(
            f"CED evolves faster: CED − SED in grains at t = {shown(*RESOLVED_TIMES)}",
            "negative",
            f"{measured} at dx = {float(finest.dx):g}",
            bool((table.high < 0).all()),
        )
    ]


CASES: dict[str, Callable[[Lab], list[Claim]]] = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(fig3, fig4, fig5, fig6, fig7, fig8, fig9, fig10, fig11, fig12, fig13, fig14, fig15),
        *(appendix_a, appendix_b, appendix_c, conclusion),
    )
}
