"""rocket-fft's transforms, which compiled code can call."""

import os

from gbensemble.errors import InputError

# Its pool of threads would follow OMP_NUM_THREADS, which is 1 in Dask's workers, and of which it
# cannot read every valid form. Each call says how many threads of the pool it takes.
if not os.environ.get("DUCC0_NUM_THREADS", "").isdecimal():
    os.environ["DUCC0_NUM_THREADS"] = str(os.cpu_count() or 1)

try:
    from rocket_fft import dct, r2r_separable_hartley
except (ImportError, OSError, ValueError) as error:
    raise InputError(
        f"a plane needs rocket-fft, which does not load ({str(error).split('. ')[0]}). Install it "
        "again with `pip install --force-reinstall rocket-fft`, or use the slow --backend numpy."
    ) from None

__all__ = ["dct", "r2r_separable_hartley"]
