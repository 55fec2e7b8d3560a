"""Writing a figure, page or table without harm to a file that is already there."""

import re
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from gbensemble.errors import InputError

# A file carries this in its own metadata. Found anywhere else, it may be in a user's quotation.
MARK = "Made by gbensemble"
NETCDF_MARK = "exported_by"  # the attribute that holds it


def _begins(pattern: str, path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(pattern.encode(), file.read(2000), re.DOTALL))


def _is_our_image(key: str, path: Path) -> bool:
    from PIL import Image

    with Image.open(path) as image:
        return image.info.get(key) in (MARK, MARK.encode())


def _is_our_pdf(path: Path) -> bool:
    """A paper that includes one of our figures has that figure's metadata too, but not last."""
    content = path.read_bytes()
    info = re.search(rb"/Info (\d+) 0 R", content[-300:])
    return bool(info and b"\n%b 0 obj\n<< /Creator (%b)" % (info[1], MARK.encode()) in content)


def _is_our_netcdf(path: Path) -> bool:
    import h5netcdf

    with h5netcdf.File(path) as file:
        return bool(file.attrs.get(NETCDF_MARK) == MARK)


_is_our_page = partial(
    _begins, rf'\s*<!doctype html>.{{,200}}<meta name="generator" content="{MARK}">'
)
# A table has no metadata. Only ours have the column `data`: last, or among the runs' labels.
_OUR_HEADER = r"model,(alpha,)?seed,(\w+,)*data(\r?\n|,(\w+,)*(status|x|position|fate),)"
_IS_OURS: dict[str, Callable[[Path], bool]] = {
    ".html": _is_our_page,
    ".htm": _is_our_page,
    ".png": partial(_is_our_image, "Creator"),
    ".gif": partial(_is_our_image, "comment"),
    ".svg": partial(_begins, rf"<\?xml[^>]*>\s*<!DOCTYPE[^>]*>\s*<svg[^>]*>\s*<metadata>.*{MARK}"),
    ".pdf": _is_our_pdf,
    ".nc": _is_our_netcdf,
    ".csv": partial(_begins, _OUR_HEADER),
    ".ang": partial(_begins, f"# {MARK}"),
    ".pvd": partial(_begins, rf"<\?xml[^>]*>\s*<VTKFile[^>]*>\s*<!--{MARK}-->"),
}


def check_target(path: Path, suffixes: tuple[str, ...], *, replace: bool = True) -> None:
    """Only a file that this package wrote is ever replaced."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: unknown kind of file. End its name in {' or '.join(suffixes)}.")
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    try:
        is_ours = _IS_OURS[path.suffix.lower()](path)
    except OSError:  # a folder, or not what its name says
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} exists, and gbens did not write it. Choose another name.")
    if not replace:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield unfinished
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@contextmanager
def writing_into(folder: Path) -> Iterator[Path]:
    """Yields a temporary folder, whose files move into `folder` once all are complete."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with tempfile.TemporaryDirectory(prefix=".gbens-", dir=nearest) as name:
        yield Path(name)
        for file in sorted(filter(Path.is_file, Path(name).rglob("*"))):
            target = folder / file.relative_to(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
