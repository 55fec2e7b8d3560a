"""The rules in which stores of different formats differ. `store.legacy` says which has which."""

from typing import NamedTuple

FORMAT_VERSION = 8


class Conventions(NamedTuple):
    """An older store goes on by the rules that made it. The defaults are today's."""

    store_format: int = FORMAT_VERSION
    mesh_variables: bool = True  # grain_share and dx_used are stored
    confidence: bool = True  # a map's doubtful points are left out, and grains are known again
    maps_in_2d: bool = True  # gaps are filled from any side, absent rows count, no step is made up
    powers_of_ten: bool = True  # are among the default snapshots
    periodic_layers: bool = True  # must meet across the edge
    graded_mesh: bool = True  # on a bar, where `refine` is auto
    # The phase field sees only the crystals, a smooth bar keeps its finest cells while boundaries
    # form, and grains are counted in the stored profiles.
    revised_solvers: bool = True
    revised_maps: bool = True  # grains reach across gaps, and vendors' frames and units count
    tilt_axes: bool = True  # bundled tables know theirs, so γ sees a crystal's whole misorientation
    inert_nodes: bool = True  # a map's wide gaps and other phases hold no grain


TODAY = Conventions()
