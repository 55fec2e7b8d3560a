"""The sizes beyond which input is refused, before anything is allocated."""

CELLS = 1_000_000
PLANE_CELLS = 4096**2
VOLUME_CELLS = 512**3
GRAINS = 5_000_000  # of a Voronoi start
# The phase field needs so many nodes along a side, and on average for a grain in 2 or 3 dimensions.
FIELD_SIDE, FIELD_NODES_A_GRAIN = 8, {2: 25, 3: 125}
# The steps of one run of the phase field: until it must be at rest, and until t_end.
FIELD_STEPS, FIELD_STEPS_TO_END = 10**9, 10**12
RUNS = 1_000_000
COMBINATIONS = 1_000  # of a grid
SNAPSHOTS = 10_000
TABLE_ROWS = 10_000
FILE_BYTES = 100_000_000
MAP_BYTES = 500_000_000  # of a map in text, unless it is cropped
MAP_POINTS = 5_000_000  # after any crop
START_VALUES = 50_000_000  # of all rows or tiles of a map, on the mesh


def format_bytes(size: float) -> str:
    """Such as "314 MB"."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
