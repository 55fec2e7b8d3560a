import os
import re
import sys
from pathlib import Path

import pytest

import gbensemble as gb
from tests.processes import GBENS, finish

TABLE = "angle (deg),energy\n0,0\n20,0.5\n40,0.3\n70,0.6\n90,0\n"
pytestmark = pytest.mark.filterwarnings("ignore:.*misfits")


@pytest.mark.slow
@pytest.mark.parametrize(("encoding", "sign"), [("ascii", "?"), ("cp1252", "±")])
def test_signs_that_a_console_lacks_stop_nothing(small_store, encoding, sign):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    out = finish([*GBENS, "compare", small_store], env=environment, encoding=encoding).stdout
    assert re.search(rf"[-+]\d\.\d+ {re.escape(sign)} \d", out)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8_end_in_no_traceback(gbens):
    table, store = os.fsdecode(b"caf\xe9.csv"), os.fsdecode(b"\xe9t\xe9.zarr")
    Path(table).write_text(TABLE)
    gb.sweep(store, seeds=2, data=table, length=3, t_end=0.01, snapshots=2)
    for command in ("export", "export netcdf", "plot fits", "plot coarsening", "report", "status"):
        name, *more = command.split()
        assert gbens(name, store, *more, "--data", table)[0] == 0
    assert "caf\\xe9.csv" in gbens("energy", table)[1]


def test_escape_codes_in_a_file_do_not_reach_the_terminal(gbens):
    Path("t.csv").write_text(f"# By \x1b[2J\x1b]0;title\x07us\x9b31m\x08\n{TABLE}", "utf-8")
    assert "\nBy us\n" in gbens("energy", "t.csv", "--no-figure")[1]
    Path("m.ang").write_text("# MaterialName \x1b[31mNi\n# Symmetry \x1b[2J\n1 1 1 0 0\n1 1 1 1 0")
    assert "\x1b" not in "".join(gbens("run", "--scan", "m.ang")[1:])


WITHOUT_PRIVATE_NAMES = """
import numba, numba.core.caching
numba.njit(lambda: 0)()  # numba itself still needs the name
del numba.core.caching.FunctionCache
from gbensemble.equations import jit
print(jit.kernel(lambda x: 2 * x)(21), jit.has_avx512() in (True, False))
"""


@pytest.mark.slow
def test_the_solver_runs_without_numbas_disk_cache_and_says_so():
    result = finish([sys.executable, "-c", WITHOUT_PRIVATE_NAMES])
    assert (result.stdout, "compiles the solver anew" in result.stderr) == ("42 True\n", True)
