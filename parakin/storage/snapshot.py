"""The snapshot file, which checkpoints share. Serial h5py lays it out, and all ranks fill it through MPI-IO."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import on_root, together
from parakin.parallel.domain import Domain
from parakin.parallel.launcher import library_name
from parakin.support.arrays import Array
from parakin.support.errors import InputError, RunError
from parakin.support.files import (
    create_hdf5,
    numeric_dataset,
    partial_name,
    publish,
    read_hdf5,
    text_attribute,
    write_failure,
)
from parakin.version import VERSION

FORMAT_VERSION = 1
AXES = ("vx", "vy", "vz")
# Release 0.1.0 takes an unknown key in the root's `state` for damage, so these go in a group that it never opens.
_HISTORY, _HISTORY_KEYS = "history", ("local_evaluations", "inner_proposal", "history_times")


@dataclass
class State:
    """What a run needs, besides f and its case, to carry on as if unbroken."""

    peak: float  # max f at the start, which fixes the floor
    mean: list[float]  # velocity
    temperature: float  # that the kernel is compressed for
    kernel_checksum: str
    start_checksum: str = ""  # of initial.file
    onset_age: float = 0.0  # the time that had passed for the onset at t = 0
    time: float = 0.0
    step: int = 0
    proposal: float | None = None  # the integrator's next step
    snapshots: int = 0  # written so far
    evaluations: int = 0
    wall_seconds: float = 0.0
    local_evaluations: int = 0
    inner_proposal: float | None = None  # its next step of the local equation
    history_times: list[float] = field(default_factory=list)  # of the integrator's earlier states


@dataclass(frozen=True)
class Restart:
    """A rank's share of all that a run carries on from."""

    state: State
    f: Array
    history: tuple[Array, ...] = ()  # shaped like f; one for each of state.history_times


@dataclass(frozen=True)
class Header:
    case: str
    state: State
    checksums: dict[str, int]  # by dataset: f, then the history


def _seal(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def _datasets(state: State) -> list[str]:
    return ["f", *(f"{_HISTORY}/f{n}" for n in range(len(state.history_times)))]


def plane_checksum(plane: Array, i: int, first_row: int = 0) -> int:
    """The sum of (2 index + 1) * bits over rows of f[i], with the index taken in the global array."""
    first = (i * plane.shape[1] + first_row) * plane.shape[1]
    return int((plane.view(np.uint64).ravel() * (2 * np.arange(first, first + plane.size, dtype=np.uint64) + 1)).sum())


def data_checksum(domain: Domain, f: Array) -> int:
    """Being a sum modulo 2^64, it is the same for any decomposition."""
    total = sum(plane_checksum(plane, i, domain.start[1]) for i, plane in enumerate(f, domain.start[0]))
    return int(domain.comm.allreduce(total) % 2**64)


def write_snapshot(
    path: Path, domain: Domain, f: Array, case: str, state: State, floor: float, history: tuple[Array, ...] = ()
) -> None:
    comm, blocks = domain.comm, dict(zip(_datasets(state), (f, *history), strict=True))
    header = Header(case, state, {name: data_checksum(domain, block) for name, block in blocks.items()})
    partial = comm.bcast(partial_name(path))
    try:
        offsets = on_root(comm, lambda: _lay_out(partial, path, domain.grid.nodes, header, floor))
        _write_blocks(partial, path, dict(zip(offsets, blocks.values(), strict=True)), domain)
        with together(comm), _reporting(path):
            if comm.rank == 0:
                publish(partial, path)
    finally:
        if comm.rank == 0:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from None
    except MPI.Exception as error:
        raise RunError(f"{path}: cannot be written: {str(error).splitlines()[-1]}; finished files are intact") from None


def _describe(file: h5py.File, header: Header, floor: float) -> None:
    state, (checksum, *history_checksums) = header.state, header.checksums.values()
    root = asdict(state)
    rest = {key: root.pop(key) for key in _HISTORY_KEYS}
    sealed = {"case": header.case, "state": json.dumps(root), "data_checksum": str(checksum)}
    versions = {name: metadata.version(name) for name in ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")}
    file.attrs.update(time=state.time, step=state.step, floor=floor, kernel_checksum=state.kernel_checksum)
    file.attrs.update(sealed, seal=(seal := _seal(*sealed.values())))
    file.attrs["versions"] = json.dumps({"parakin": VERSION, "mpi": library_name()} | versions)
    sealed = {"state": json.dumps(rest), "data_checksums": json.dumps(history_checksums)}
    file.create_group(_HISTORY).attrs.update(sealed, seal=_seal(seal, *sealed.values()))


def _lay_out(partial: Path, path: Path, nodes: Array, header: Header, floor: float) -> list[int]:
    """Write everything but the values, and return the offset of each dataset."""
    offsets = []
    with _reporting(path):
        with create_hdf5(partial, "snapshot", FORMAT_VERSION) as file:
            _describe(file, header, floor)
            for axis in AXES:
                file[axis] = nodes
                file[axis].make_scale(axis)
            for name in header.checksums:
                creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(name, (len(nodes),) * 3, float, dcpl=creation, fill_time="never")
                for dimension, axis in zip(dataset.dims, AXES, strict=True):
                    dimension.attach_scale(file[axis])
                    dimension.label = axis
                offsets.append(int(dataset.id.get_offset()))
        if hasattr(os, "posix_fallocate"):
            # Claiming the space now makes a full disk fail here, and not inside a collective write.
            with partial.open("r+b") as raw:
                os.posix_fallocate(raw.fileno(), 0, max(offsets) + 8 * len(nodes) ** 3)
    return offsets


def _write_blocks(partial: Path, path: Path, blocks: dict[int, Array], domain: Domain) -> None:
    n = domain.grid.points
    line = MPI.DOUBLE.Create_contiguous(n).Commit()  # counting lines keeps the count within 32 bits
    block = line.Create_subarray((n, n), domain.shape[:2], domain.start[:2]).Commit()
    try:
        with together(domain.comm):
            if not partial.exists():
                raise RunError(f"{path.parent} is not visible to every rank; use a shared file system")
        # MPI-IO reads a colon in a path as the name of a file system, so it gets the bare file name.
        with together(domain.comm), _reporting(path), contextlib.chdir(partial.parent):
            file = MPI.File.Open(domain.comm, partial.name, MPI.MODE_WRONLY)
            try:
                for offset, values in blocks.items():
                    file.Set_view(offset, MPI.DOUBLE, block)
                    file.Write_all([np.ascontiguousarray(values), domain.shape[0] * domain.shape[1], line])
            finally:
                file.Sync()
                file.Close()
    finally:
        block.Free()
        line.Free()


def read_header(path: Path) -> Header:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        case, state, checksum, seal = (
            text_attribute(file, name) for name in ("case", "state", "data_checksum", "seal")
        )
        whole, fields, checksums = _seal(case, state, checksum) == seal, json.loads(state), [int(checksum)]
        if _HISTORY in file:
            rest, sums, own = (text_attribute(file[_HISTORY], name) for name in ("state", "data_checksums", "seal"))
            whole &= _seal(seal, rest, sums) == own
            fields |= {key: json.loads(rest)[key] for key in _HISTORY_KEYS}
            checksums += json.loads(sums)
        if not whole:
            raise InputError(f"{path}: damaged: its description does not match its checksum")
        return Header(case, State(**fields), dict(zip(_datasets(State(**fields)), checksums, strict=True)))


def read_values(path: Path, header: Header, domain: Domain) -> Restart:
    """This rank's blocks, checked against their checksums."""
    with together(domain.comm), read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        blocks = {name: domain.zeros() for name in header.checksums}
        for name, block in blocks.items():
            numeric_dataset(file, name, 3).read_direct(block, domain.slices)
    for name, block in blocks.items():
        if data_checksum(domain, block) != header.checksums[name]:
            raise InputError(f"{path}: damaged: {name} does not match its checksum")
    f, *history = blocks.values()
    return Restart(header.state, f, tuple(history))
