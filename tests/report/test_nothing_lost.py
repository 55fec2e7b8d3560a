"""No output replaces a user's file or leaves half of itself, and no lost array goes unseen."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gbensemble as gb
from gbensemble.report import vtk
from gbensemble.report.output import MARK
from tests import maps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """A map of Euler angles, as a plain store and as a grid."""
    folder = tmp_path_factory.mktemp("grown")
    study = {"scan": maps.random_map(folder / "a.ang", grains=4), "equation": "phase-field"}
    study |= {"t_end": 0.1, "snapshots": 2, "model": "ced", "mesh_check": False}
    gb.sweep(folder / "plain.zarr", **study)
    gb.sweep(folder / "grid.zarr", least_energy=[0.05, 0.1], **study)
    return folder


def users_figure(path, ds):
    plt.figure().savefig(path, metadata={"Title": f"{MARK}, and then by me"})
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "write", "command"),
    [
        ("a.html", lambda path, ds: path.write_text(ds._repr_html_() + MARK, "utf-8"), "report S"),
        ("a.nc", lambda path, ds: ds.drop_encoding().to_netcdf(path), "export S --overwrite"),
        ("a.csv", lambda p, ds: ds.gb.grains().to_csv(p, index=False), "export S --overwrite"),
        ("a.png", users_figure, "plot S fits"),
        ("a.pdf", users_figure, "plot S fits"),
        ("a.svg", users_figure, "plot S fits"),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_only_our_own_file_is_replaced(name, write, command, grown, gbens):
    words = [*command.replace("S", str(grown / "plain.zarr")).split(), "--out", name]
    write(Path(name), gb.open_store(grown / "plain.zarr"))
    users = Path(name).read_bytes()
    assert "gbens did not write it" in gbens(*words)[2]
    assert Path(name).read_bytes() == users
    Path(name).unlink()
    assert [gbens(*words)[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("array", ["euler", "grain_id", "start", "time", "x", "y"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda chunk: chunk.write_bytes(b"no chunk")])
@pytest.mark.parametrize("store", ["plain.zarr", "grid.zarr"])
def test_a_lost_or_damaged_shared_array_is_found(array, harm, store, grown, gbens):
    shutil.copytree(grown / store, "my copy")
    for chunk in filter(Path.is_file, list(Path("my copy").glob(f"**/{array}/c/**/*"))):
        harm(chunk)
    for command in (["status", "my copy", "--verify"], ["export", "my copy", "ang"]):
        status, _, errors = gbens(*command)
        assert (status, array in errors, "damaged" in errors) == (2, True, True)


def test_verify_reads_the_shared_arrays_of_every_combination(grown, gbens):
    shutil.copytree(grown / "grid.zarr", "copy")
    Path("copy/least_energy=0.1/grain_id/c/0").unlink()
    assert gbens("status", "copy", "--verify")[0] == 2


def test_labels_say_so_if_ids_are_lost(grown, tmp_path):
    copy = shutil.copytree(grown / "plain.zarr", tmp_path / "copy")
    (copy / "grain/c/0/1/0/0").unlink()
    with pytest.raises(ValueError, match="lost data"):
        gb.open_store(copy).gb.labels().compute()


def test_a_vtk_export_that_fails_leaves_all_as_it_was(grown, gbens, monkeypatch):
    def files():
        return {path: path.is_dir() or path.read_bytes() for path in Path().rglob("*")}

    def fill_the_disk(path, *arguments):
        if path.stem == "00002":
            raise OSError(28, "No space left on device")
        path.write_text("a frame")

    gbens("export", grown / "plain.zarr", "vtk", "--out", "old")
    before = files()
    monkeypatch.setattr(vtk, "_write_image", fill_the_disk)
    for folder in ("old", "new"):
        assert gbens("export", grown / "plain.zarr", "vtk", "-o", folder, "--overwrite")[0] == 1
    assert (len(before), files()) == (6, before)
