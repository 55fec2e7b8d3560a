"""The figures that there are, and which of them suit a study."""

from typing import NamedTuple

import xarray as xr

from gbensemble.analysis import combinations, selection
from gbensemble.errors import InputError
from gbensemble.report.figures import style


class Kind(NamedTuple):
    caption: str
    options: tuple[str, ...] = ()  # the keywords that its method takes, beside `ax`


_SIDES = ("by", "between")
_SHARED = ("min_size", "grain_angle", "units", *_SIDES)
_OF_GROWTH = ("alpha", "time", "min_size", "grain_angle", "units")
_ONE_SEED = ("alpha", "seed", "units", *_SIDES)
KINDS = {
    "maps": Kind(
        "One seed through time, with a row for each model. Colour is the orientation, and dark "
        "lines are boundaries. Twins are white, and what is inert is grey. Read down a column to "
        "see what the model changes.",
        ("time", *_ONE_SEED),
    ),
    "twins": Kind(
        "The share of the boundaries that are twins, by Brandon's limit, and the share under 15°. "
        "Annealing keeps real twins, so their share should not fall.",
        ("alpha", "min_size", "grain_angle", "units"),
    ),
    "disorientations": Kind(
        "The boundaries by their angle, and in grey what random crystals would have. Cubic twins "
        "stand at 60°. The energies leave out a boundary's plane.",
        _OF_GROWTH,
    ),
    "poles": Kind(
        "The texture before and after, by area or volume and in equal-area projection. A few large "
        "grains make spots, even where there is no texture.",
        _OF_GROWTH,
    ),
    "atlas": Kind(
        "The difference in grains for each case. Where a line crosses 0, the seeds cannot tell the "
        "two sides apart.",
        ("alpha", "time", *_SHARED),
    ),
    "coarsening": Kind(
        "Above, the mean number of grains: the lower curve has coarsened further. Below, their "
        "difference. It is real where its band leaves out 0, but not at shaded times.",
        ("alpha", *_SHARED),
    ),
    "mean_area": Kind(
        "The plane's area per grain. Growth that curvature alone drives adds to it at a steady "
        "rate, which is the exponent m = 1.",
        _OF_GROWTH,
    ),
    "relative_sizes": Kind(
        "Each grain's size over the mean in its run. Where two curves lie within each other's "
        "bands, those models differ only in scale.",
        _OF_GROWTH,
    ),
    "sides": Kind(
        "The share of grains with each number of sides, of which the last stands for more too. "
        "Grains at a mirrored edge are left out. The mean is six in a plane, and about 14 in a "
        "volume.",
        _OF_GROWTH,
    ),
    "area_rates": Kind(
        "How fast grains grow, by their number of sides, leaving out those that merge. By von "
        "Neumann and Mullins, curvature alone puts them on a line through 0 at six sides. A dot "
        "with no band rests on one or two seeds.",
        _OF_GROWTH,
    ),
    "boundary_shares": Kind(
        "Above 1, a misorientation has gained boundary length against the others. If the table's "
        "dips were favoured, the peaks would stand over them.",
        _OF_GROWTH,
    ),
    "comparison": Kind(
        "Grains at one time, and under them the difference. It is real where its interval leaves "
        "out 0.",
        ("metric", "time", *_SHARED),
    ),
    "ratio": Kind(
        "The time that one side takes to reach a mean grain size, over the other's. Above 1 it is "
        "the slower.",
        ("alpha", *_SHARED),
    ),
    "sizes": Kind(
        "The share of a run's grains that have each size. A small p says that the two "
        "distributions differ by more than chance.",
        ("alpha", "time", *_SHARED),
    ),
    "misorientations": Kind(
        "How many boundaries have each misorientation. If the table's dips were favoured, the "
        "peaks would stand at the dotted lines.",
        ("alpha", "time", *_SHARED),
    ),
    "slopes": Kind(
        "The steepest slope within each boundary, which is not its misorientation. Peaks at the "
        "dotted lines show boundaries whose slope rests in a well of φ.",
        ("alpha", "time", *_SHARED),
    ),
    "history": Kind(
        "Grains and energy against time. The dark band is the uncertainty of the mean, and the "
        "light one shows how much single runs differ.",
        ("alpha", *_SHARED),
    ),
    "spacetime": Kind(
        "One seed, with time going up. Colour is the orientation, and two grains merge where a "
        "white boundary ends.",
        _ONE_SEED,
    ),
    "profiles": Kind(
        "One seed's θ along the bar. Flat stretches are grains, and steps are boundaries.",
        _ONE_SEED,
    ),
    "fits": Kind(
        "Solid lines are each model's fit φ, and dots are the table. Dashed lines show where a "
        "boundary's energy in the equation departs from that."
    ),
    "scan": Kind(
        "The measured initial condition, as it was read. Check that its boundaries are yours.",
        ("units",),
    ),
}
ANIMATION = Kind(
    "The same seed in motion, with a frame for each snapshot. A volume shows its middle section.",
    _ONE_SEED,
)
ON_AGAINST = "The later map, and each model in the snapshot that is nearest its mean grain size."
OF_CRYSTALS = ("twins", "disorientations", "poles")
NEED_TWO_SIDES = ("atlas", "comparison", "coarsening", "ratio")
_OF_SHAPES = ("relative_sizes", "sides", "area_rates", "boundary_shares")
NEED_PROFILES = ("maps", "spacetime", "profiles", *_OF_SHAPES, *OF_CRYSTALS)
_FOR_A_BAR, FOR_A_PLANE = ("slopes", "spacetime", "profiles"), ("maps", "mean_area", *_OF_SHAPES)


def fitting_kinds(dataset: xr.Dataset) -> list[str]:
    """The figures that suit a study. An atlas is for a grid, and alone holds a large one."""
    count = len(
        list(combinations.split_frame(selection.label_frame(dataset), selection.varied(dataset)))
    )
    if count > style.MOST_COMBINATIONS:
        return ["atlas"]
    suits = {"atlas": count > 2, "scan": "scan" in dataset.attrs}
    suits |= dict.fromkeys(OF_CRYSTALS, selection.has_crystals(dataset))
    suits["poles"] &= count == 1
    return [kind for kind in KINDS if suits.get(kind, _suits_its_space(kind, dataset))]


def kinds_in_a_report(dataset: xr.Dataset, has_sides: bool) -> list[str]:
    """The figures that suit a study, less any that would repeat another, and a plane's movie."""
    left_out = ["profiles", "comparison", "ratio"]  # `spacetime` and `coarsening` show the same
    left_out += ["history"] if has_sides else NEED_TWO_SIDES
    if selection.is_plane(dataset) and dataset.attrs.get("profiles"):
        left_out += ["sizes", "misorientations"]  # as do `relative_sizes` and `boundary_shares`
    if selection.has_crystals(dataset):
        left_out.append("boundary_shares")  # the table's angles are not their disorientations
    kinds = [kind for kind in fitting_kinds(dataset) if kind not in left_out]
    if "maps" in kinds:
        kinds.insert(kinds.index("maps") + 1, "animation")
    return kinds


def _suits_its_space(kind: str, dataset: xr.Dataset) -> bool:
    if kind == "area_rates" and selection.is_volume(dataset):
        return False
    return kind not in (_FOR_A_BAR if selection.is_plane(dataset) else FOR_A_PLANE)


def require_suited(kind: str, dataset: xr.Dataset) -> None:
    """Refuse a bar's figure of a plane, and a plane's of a bar."""
    if kind in OF_CRYSTALS and not selection.has_crystals(dataset):
        raise InputError(
            f"the figure {kind} needs whole crystals. Grow a --texture, or an EBSD map."
        )
    if not _suits_its_space(kind, dataset):
        space, other = (
            ("a plane", "maps") if selection.is_plane(dataset) else ("a bar", "spacetime")
        )
        space = "a volume" if selection.is_volume(dataset) else space
        raise InputError(f"these runs are of {space}, which has no figure {kind}. Try {other}.")
