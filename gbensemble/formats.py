"""The versions of the store's format. An older store goes on by the rules that made it."""

FORMAT_VERSION = 7

# The first format that has each of these.
GRIDS = 2
MESH_VARIABLES = 3  # `dx_used` and `grain_share`
CONFIDENCE = 3  # a map's doubtful points and blank rows are left out, and its twins get one sign
MAPS_IN_2D = 5  # gaps are filled from any side, absent rows count, and no step is made up
POWERS_OF_TEN = 5  # among the default snapshots
PERIODIC_LAYERS = 5  # must meet across the edge
GRADED_MESH = 6  # on a bar, where `refine` is auto
# The phase field sees only the crystals, a smooth bar keeps its finest cells while boundaries
# form, and grains are counted in the stored profiles.
REVISED_SOLVERS = 7
REVISED_MAPS = 7  # grains reach across gaps, and vendors' frames, units and cleaned data count
