"""Where a store is: a folder, or an fsspec URL."""

import errno
import os
import re
import shutil
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import fsspec
import tenacity
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from gbensemble.errors import InputError

PATIENCE_SECONDS = 30.0


def is_passing(error: BaseException) -> bool:
    """Whether the service asked for patience, as with 503 Slow Down, or dropped the connection."""
    answer = getattr(error.__cause__ or error, "response", None)
    status = (
        answer.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(answer, dict) else 0
    )
    dropped = getattr(error, "errno", None) in (errno.ECONNRESET, errno.ETIMEDOUT)
    return dropped or status in (429, 500, 502, 503, 504)


# For calls that may safely be repeated.
retry: Any = tenacity.retry(
    retry=tenacity.retry_if_exception(is_passing),
    wait=tenacity.wait_exponential(0.5, max=15),
    stop=lambda state: (state.seconds_since_start or 0) > PATIENCE_SECONDS,
    reraise=True,
)


class RetryingStore(WrapperStore[Any]):
    """A Zarr store that tries each chunk again while the service is busy."""

    get, set, delete = retry(WrapperStore.get), retry(WrapperStore.set), retry(WrapperStore.delete)

    def with_read_only(self, read_only: bool = False) -> "RetryingStore":
        return RetryingStore(self._store.with_read_only(read_only))


def without_secrets(message: str) -> str:
    """A message from another library, safe to show."""
    message = re.sub(r"(?<=://)\S*@", "***@", message)
    message = re.sub(r"(://[^\s?]*)\?\S+", r"\1", message)
    for name, value in os.environ.items():
        if len(value) > 5 and re.search(r"SECRET|TOKEN|PASSWORD|_KEY", name):
            message = message.replace(value, "***")
    return " ".join(message.split())


class Location:
    """`name` is what the user typed. `url` means the same in any working directory."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self.name = os.fspath(store)
        self.remote = "://" in self.name and not self.name.startswith("file://")
        if not self.name.strip():
            raise InputError("store: the name is empty. Give a path such as stores/a.zarr.")
        if self.remote and re.search(r"://[^/]*(@|:.*@)|\?", self.name):
            raise InputError(
                "store: the URL holds credentials or a query. Put credentials in the environment."
            )
        if self.remote and "::" in self.name:
            raise InputError(f"{self.name}: a URL cannot hold '::'. Give one plain URL.")
        local = os.path.expanduser(self.name.removeprefix("file://"))
        self.url = self.name.rstrip("/") if self.remote else os.path.realpath(local)

    def child(self, name: str) -> "Location":
        """A folder within this one."""
        return Location(f"{self.name.rstrip('/')}/{name}")

    def parent(self) -> "Location":
        """The folder that holds this one."""
        return Location(os.path.dirname(self.url))

    @property
    def last_part(self) -> str:
        """The name within the parent."""
        return os.path.basename(self.url)

    @cached_property
    def _files(self) -> Any:
        if not self.remote:
            return fsspec.filesystem("file")
        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)[0]
        except ImportError:
            s3 = self.url.startswith("s3")
            need = 'the s3 extra: pip install ".[s3]"' if s3 else "its fsspec package"
            raise InputError(f"{self.name}: this kind of URL needs {need}.") from None
        except ValueError:
            raise InputError(f"{self.name}: unknown kind of URL. Use a path, or s3://.") from None

    def zarr_store(self, *, writing: bool = False) -> Any:
        """For zarr and xarray, which would take a `::` in a plain path for a chain of URLs."""
        if not self.remote and "::" not in self.url:
            return self.url
        if not self.remote:
            return LocalStore(self.url, read_only=not writing)
        options = {"use_listings_cache": False}
        return RetryingStore(FsspecStore.from_url(self.url, options, read_only=not writing))

    def require_literal(self) -> None:
        """Refuse to write where fsspec, on each deletion, would take the name for a pattern."""
        if self.remote and (mark := re.search(r"[*?\[]", self.url)):
            raise InputError(
                f"{self.name}: the {mark[0]} would be taken for a pattern that matches other "
                "stores, so nothing is written there. Use a name without * ? or [."
            )

    def read(self, key: str) -> bytes | None:
        """The content of a file within, or None if there is none."""
        try:
            return bytes(retry(self._files.cat_file)(f"{self.url}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, *, exclusive: bool = False) -> None:
        """All of the content or none of it. If `exclusive`, the file must not exist yet."""
        if self.remote:
            mode = "create" if exclusive else "overwrite"
            retry(self._files.pipe_file)(f"{self.url}/{key}", content, mode=mode)
            return
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        if exclusive:
            path.touch(exist_ok=False)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""
        path = Path(self.url, key)
        with suppress(FileNotFoundError):
            if self.remote:
                self.require_literal()
                retry(self._files.rm)(f"{self.url}/{key}", recursive=True)
            elif path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def entries(self) -> set[str]:
        """The names at the top level. A plain file counts as a folder that holds itself."""
        try:
            listed = retry(self._files.ls)(self.url, detail=False)
            return {entry.rpartition("/")[2] for entry in listed} - {""}
        except FileNotFoundError:
            return set()
        except NotADirectoryError:
            return {self.name}

    def sweep_up(self) -> None:
        """Remove the temporary files of writes that were cut off."""
        if not self.remote:
            for partial in Path(self.url).rglob("*.partial"):
                if re.search(r"\.[0-9a-f]{32}\.partial$", partial.name):
                    partial.unlink(missing_ok=True)

    def free_bytes(self) -> float:
        """The room on the disk. A URL is taken to have any."""
        if self.remote:
            return float("inf")
        path = Path(self.url)
        return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
