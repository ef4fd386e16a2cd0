"""The snapshot file, which checkpoints share. Serial h5py lays it out, and all ranks fill it through MPI-IO."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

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
    data_checksum: int


def _seal(case: str, state: str, data_checksum: int) -> str:
    return hashlib.sha256(f"{case}\n{state}\n{data_checksum}".encode()).hexdigest()


def plane_checksum(plane: Array, i: int, first_row: int = 0) -> int:
    """The sum of (2 index + 1) * bits over rows of f[i], with the index taken in the global array."""
    first = (i * plane.shape[1] + first_row) * plane.shape[1]
    return int((plane.view(np.uint64).ravel() * (2 * np.arange(first, first + plane.size, dtype=np.uint64) + 1)).sum())


def data_checksum(domain: Domain, f: Array) -> int:
    """Being a sum modulo 2^64, it is the same for any decomposition."""
    total = sum(plane_checksum(plane, i, domain.start[1]) for i, plane in enumerate(f, domain.start[0]))
    return int(domain.comm.allreduce(total) % 2**64)


def write_snapshot(path: Path, domain: Domain, f: Array, case: str, state: State, floor: float) -> None:
    comm, checksum, text = domain.comm, data_checksum(domain, f), json.dumps(asdict(state))
    attributes = {"time": state.time, "step": state.step, "floor": floor, "kernel_checksum": state.kernel_checksum}
    attributes |= {"case": case, "state": text, "data_checksum": str(checksum), "seal": _seal(case, text, checksum)}
    partial = comm.bcast(partial_name(path))
    try:
        offset = on_root(comm, lambda: _lay_out(partial, path, domain.grid.nodes, attributes))
        _write_blocks(partial, path, offset, domain, f)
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


def _lay_out(partial: Path, path: Path, nodes: Array, attributes: dict[str, Any]) -> int:
    """Write everything but the values of f, and return their offset."""
    versions = {name: metadata.version(name) for name in ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")}
    with _reporting(path):
        with create_hdf5(partial, "snapshot", FORMAT_VERSION) as file:
            file.attrs.update(attributes, versions=json.dumps({"parakin": VERSION, "mpi": library_name()} | versions))
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset("f", (len(nodes),) * 3, float, dcpl=creation, fill_time="never")
            for dimension, name in zip(dataset.dims, AXES, strict=True):
                file[name] = nodes
                file[name].make_scale(name)
                dimension.attach_scale(file[name])
                dimension.label = name
            offset, size = dataset.id.get_offset(), dataset.nbytes
        if hasattr(os, "posix_fallocate"):
            # Claiming the space now makes a full disk fail here, and not inside a collective write.
            with partial.open("r+b") as raw:
                os.posix_fallocate(raw.fileno(), offset, size)
    return int(offset)


def _write_blocks(partial: Path, path: Path, offset: int, domain: Domain, f: Array) -> None:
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
                file.Set_view(offset, MPI.DOUBLE, block)
                file.Write_all([f, domain.shape[0] * domain.shape[1], line])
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
        if _seal(case, state, int(checksum)) != seal:
            raise InputError(f"{path}: damaged: its description does not match its checksum")
        return Header(case, State(**json.loads(state)), int(checksum))


def read_values(path: Path, header: Header, domain: Domain) -> Array:
    """This rank's block, checked against the checksum."""
    f = domain.zeros()
    with together(domain.comm), read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        numeric_dataset(file, "f", 3).read_direct(f, domain.slices)
    if data_checksum(domain, f) != header.data_checksum:
        raise InputError(f"{path}: damaged: f does not match its checksum")
    return f
