"""Files that are either whole or absent, and HDF5 files that are checked before they are trusted."""

import errno
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from parakin.support.errors import DamagedError, InputError, NewerFormatError, ParakinError, RunError

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"


def path_list(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def partial_name(path: Path) -> Path:
    """A hidden name to write to. It is random, because threads and processes on two nodes may share an id."""
    return path.with_name(f".{path.stem}.{secrets.token_hex(4)}{PARTIAL}{path.suffix}")


def discard(partial: Path) -> None:
    """Remove a partial file if that can be done. A failure to tidy up must not hide the failure that called for it."""
    with suppress(OSError):
        partial.unlink()


def publish(partial: Path, path: Path) -> None:
    """Sync, rename, sync the folder: a kill at any moment leaves the old file or the new one."""
    sync_to_disk(partial)
    partial.replace(path)
    sync_to_disk(path.parent)


def sync_to_disk(path: Path) -> None:
    """Flush a file or a folder. A network file system may accept a write, and refuse it only now."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to; it becomes `path` only if the block succeeds."""
    partial = partial_name(path)
    try:
        yield partial
        publish(partial, path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        discard(partial)


@contextmanager
def staged(path: Path, write: Callable[[Path], object]) -> Iterator[None]:
    """Like `atomic`, for a block that drops older files: the new one is safely on disk before the block begins."""
    with atomic(path) as partial:
        write(partial)
        sync_to_disk(partial)
        yield


def write_failure(path: Path, error: OSError) -> RunError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return RunError(f"{path}: cannot be written: {cause}; finished files are intact")


def read_failure(path: Path, code: int) -> ParakinError:
    """The error for a read that the system refused. A wrong name or permission is the user's to mend."""
    if code in (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.ENAMETOOLONG, errno.ELOOP):
        return InputError(f"{path}: cannot be read: {os.strerror(code)}")
    return RunError(f"{path}: cannot be read: {os.strerror(code)}; try again when the file system is well")


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def new_file(output: PathLike, overwrite: bool) -> Path:
    """Check, before any long work, that a result can be stored at `output`."""
    path = Path(output)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")
    make_folder(path.parent)
    return path


def make_folder(path: Path) -> None:
    if os.path.isfile(path):
        raise InputError(f"{path} is a file; give a folder")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: no permission to write here; choose another folder")


class _DeferringFile:
    """Keeps a failed write from HDF5, which would lose its cause and then be unable to close the file."""

    def __init__(self, raw: BinaryIO) -> None:
        self.failure: OSError | None = None
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def write(self, data: bytes) -> None:
        rest = memoryview(data).cast("B")
        with self._deferring():
            while rest and not self.failure:
                rest = rest[self._raw.write(rest) :]

    def truncate(self, size: int) -> None:
        with self._deferring():
            self._raw.truncate(size)

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def create_hdf5(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Create a file of parakin's own, marked with its kind and its version."""
    # HDF5's own locks fail on some NFS and Lustre mounts. Writing through a Python file avoids them,
    # and turns a full disk into an ordinary OSError.
    # The 1.8 layout is the oldest whose metadata carry checksums.
    with path.open("w+b", buffering=0) as raw:
        target = _DeferringFile(raw)
        try:
            with h5py.File(target, "w", libver=("v108", "v108")) as file:
                file.attrs["format"] = f"parakin-{kind}"
                file.attrs["version"] = version
                yield file
        finally:
            if target.failure:
                raise target.failure


def attach_axes(dataset: h5py.Dataset, axes: Iterable[str], group: str = "") -> None:
    """Name its dimensions after these scales in a group of its file, as xarray wants."""
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(dataset.file[f"{group}/{axis}"])
        dimension.label = axis


def text_attribute(node: h5py.HLObject, name: str) -> str:
    value = node.attrs[name] if name in list(node.attrs) else ""  # `get` would take a failed read for an absence
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


@contextmanager
def read_hdf5(path: Path, kind: str | None = None, newest: int = 1) -> Iterator[h5py.File]:
    """Open a file, of parakin's own if `kind` is given. Damage met inside the block becomes a DamagedError."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        with _open_unlocked(path) as file:
            if kind:
                _check_format(path, file, kind, newest)
            yield file
    except ParakinError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        # h5py raises any of these for a failed system call, and most tell of it only in their text.
        quoted = re.search(r"\berrno = (\d+)", str(error))
        code = int(quoted[1]) if quoted else getattr(error, "errno", None)
        if code:
            raise read_failure(path, code) from None
        raise DamagedError(
            f"{path}: damaged, or not an HDF5 {kind or 'file'} ({error}); make or copy it again"
        ) from None


def _open_unlocked(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open already, through h5py or xarray


def _check_format(path: Path, file: h5py.File, kind: str, newest: int) -> None:
    found = text_attribute(file, "format")
    if found != f"parakin-{kind}":
        raise InputError(f"{path}: not a {kind}: its format attribute is '{found}', not 'parakin-{kind}'")
    version = int(file.attrs["version"])
    if version < 1:
        raise DamagedError(f"{path}: version {version} does not exist; the file is damaged")
    if version > newest:
        raise NewerFormatError(f"{path}: {kind} version {version}, but parakin reads up to {newest}; upgrade parakin")


def format_of(path: Path) -> str:
    """The kind of parakin file that this is, such as a snapshot or a kernel."""
    with read_hdf5(path) as file:
        return text_attribute(file, "format").removeprefix("parakin-")


def numeric_dataset(group: h5py.Group, name: str, dimensions: int) -> h5py.Dataset:
    """A plain array of real numbers that lies in this very file."""
    label = f"{group.file.filename}: '{group.name.rstrip('/')}/{name}'"
    if not isinstance(group.get(name, getlink=True), h5py.HardLink) or not isinstance(group[name], h5py.Dataset):
        raise DamagedError(f"{label} is missing; see docs/reference/files.md")
    dataset = group[name]
    if (
        dataset.ndim != dimensions
        or np.dtype(dataset.dtype).kind not in "fiu"
        or dataset.external
        or dataset.is_virtual
    ):
        raise DamagedError(f"{label} must be a plain {dimensions}-D array of real numbers; see docs/reference/files.md")
    return dataset
