"""The sizes beyond which input is refused, before anything is allocated."""

CELLS = 1_000_000
RUNS = 1_000_000
SNAPSHOTS = 10_000
TABLE_ROWS = 10_000
FILE_BYTES = 100_000_000


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
