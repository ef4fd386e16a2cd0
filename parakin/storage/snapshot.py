"""The snapshot file, which checkpoints share. Serial h5py lays it out, and all ranks fill it through MPI-IO."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import on_root, together
from parakin.parallel.domain import Portion
from parakin.parallel.launcher import library_name
from parakin.storage import shared_file
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError, RunError
from parakin.support.files import (
    attach_axes,
    create_hdf5,
    discard,
    numeric_dataset,
    partial_name,
    publish,
    read_failure,
    read_hdf5,
    text_attribute,
)
from parakin.version import VERSION

FORMAT_VERSION = 3  # of a run with species; one in space needs only version 2, and any other version 1
# Release 0.1.0 takes an unknown key in the root's `state` for damage, so these go in a group that it never opens.
_HISTORY = "history"
_HISTORY_KEYS = ("local_evaluations", "inner_proposal", "history_times")
# In that group too. Earlier releases neither write nor read all of them.
_OPTIONAL_KEYS = ("filtered", "momentum_correction", "start_waves", "supplies", "bulk")
_LINE_KEYS = ("electric_field", "wavenumber", "harmless_step", "strongest_wave", "bulk")
_SPECIES_KEYS = ("lengths", "supplied")

Portions = Mapping[str, Portion]  # of each species, by the name of its group; in reduced units that is ""
Blocks = Mapping[str, Array]  # this rank's share of each


@dataclass(frozen=True)
class Record:
    """The attribute `state` of a snapshot: what a run needs, besides its arrays and its case, to carry on.

    The names are those in the file. `simulation.saving` turns it into the solver's own objects.
    """

    peak: float  # max f at the start
    mean: list[float]  # velocity; only release 0.1.0 reads it
    temperature: float  # that the kernel is compressed for
    kernel_checksum: str
    start_checksum: str = ""
    onset_age: float = 0.0
    time: float = 0.0
    step: int = 0
    proposal: float | None = None  # the next step
    snapshots: int = 0  # written so far
    evaluations: int = 0
    wall_seconds: float = 0.0
    local_evaluations: int = 0
    inner_proposal: float | None = None  # the next step of the local equation
    history_times: list[float] = field(default_factory=list)  # of the arrays in the group `history`
    supplies: list[float] = field(default_factory=list)  # the values of the state's `Supplies`
    bulk: list[float] = field(default_factory=list)  # a lone species' first density and temperature
    # Only in space:
    electric_field: list[float] = field(default_factory=list)
    wavenumber: float = 0.0  # of the start's strongest wave
    harmless_step: float = 0.0  # the start's `Waves.smearing_step`
    strongest_wave: float = 0.0
    filtered: float = 0.0
    momentum_correction: float = 0.0
    start_waves: list[dict[str, Any]] = field(default_factory=list)
    # Only with species:
    lengths: dict[str, float] = field(default_factory=dict)  # of each one's box
    supplied: list[float] = field(default_factory=list)  # the momentum and energy among the supplies


@dataclass(frozen=True)
class Restart:
    """A rank's share of all that a run carries on from."""

    state: Record
    f: Blocks
    history: tuple[Blocks, ...] = ()  # one for each of state.history_times


@dataclass(frozen=True)
class Header:
    case: str
    state: Record
    checksums: dict[str, int]  # by dataset: f, then the history
    from_first_release: bool = False  # 0.1.0, which wrote no history group
    release: str = VERSION  # that wrote the file


def _seal(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def _datasets(record: Record) -> dict[str, tuple[int, str]]:
    """For the name of each dataset: the number of its state, with f first and then the history, and its species."""
    datasets = {}
    for n in range(1 + len(record.history_times)):
        for species in record.lengths or [""]:
            path = (_HISTORY, species, f"f{n - 1}") if n else (species, "f")
            datasets["/".join(filter(None, path))] = (n, species)
    return datasets


def _partial_checksum(values: Array, first: int) -> int:
    """The sum of (2 index + 1) * bits over consecutive values, which begin at index `first` of the global array."""
    indices = np.arange(first, first + values.size, dtype=np.uint64)
    return int((values.view(np.uint64).ravel() * (2 * indices + 1)).sum())


def plane_checksum(plane: Array, i: int, first_row: int = 0) -> int:
    """What some rows of f[i] add to the checksum."""
    return _partial_checksum(plane, (i * plane.shape[1] + first_row) * plane.shape[1])


def planes_of(values: Any, first: int = 0, step: int = 1) -> Iterator[tuple[int, Array]]:
    """Some (vy, vz) planes of a stored f, with their numbers, which in space run on from cell to cell."""
    for i in range(first, math.prod(values.shape[:-2]), step):
        yield i, np.asarray(values[np.unravel_index(i, values.shape[:-2])], dtype=float)


def is_in_space(file: h5py.File) -> bool:
    return "electric_field" in list(file)


def species_in(file: h5py.File) -> list[str]:
    """In the order of their case; none for a snapshot in reduced units."""
    return list(json.loads(text_attribute(file, "state") or "{}").get("lengths", ())) if "f" not in list(file) else []


def stored_values(file: h5py.File, name: str = "f") -> h5py.Dataset:
    return numeric_dataset(file, name, 3 + is_in_space(file))


def data_checksum(domain: Portion, f: Array) -> int:
    """Being a sum modulo 2^64, it is the same for any decomposition."""
    numbers = np.arange(math.prod(domain.whole[:-2])).reshape(domain.whole[:-2])[domain.slices[:-2]]
    total = sum(plane_checksum(f[index], int(i), domain.start[-2]) for index, i in np.ndenumerate(numbers))
    return int(domain.comm.allreduce(total) % 2**64)


def write_snapshot(path: Path, portions: Portions, saved: Restart, case: str, floor: float) -> None:
    """Collective. The file appears whole or not at all."""
    comm = _comm(portions)
    partial = stage_snapshot(path, portions, saved, case, floor)
    with _discarded_on_failure(partial, comm), together(comm), shared_file.reporting(path):
        if comm.rank == 0:
            publish(partial, path)


def stage_snapshot(path: Path, portions: Portions, saved: Restart, case: str, floor: float) -> Path:
    """Write the file under a hidden name, and return that name for rank 0 to publish as `path`."""
    comm = _comm(portions)
    places = _datasets(saved.state)
    states = (saved.f, *saved.history)
    checksums = {name: data_checksum(portions[species], states[n][species]) for name, (n, species) in places.items()}
    header = Header(case, saved.state, checksums)
    partial = path.with_name(comm.bcast(partial_name(path).name))
    with _discarded_on_failure(partial, comm):
        offsets = on_root(comm, lambda: _lay_out(partial, path, portions, header, floor))
        for species, portion in portions.items():
            blocks = {offsets[name]: states[n][species] for name, (n, own) in places.items() if own == species}
            shared_file.write_blocks(partial, path, blocks, portion)
        _confirm_stored(partial, path, portions, header, offsets)
    return partial


def _comm(portions: Portions) -> MPI.Intracomm:
    return next(iter(portions.values())).comm


def _confirm_stored(partial: Path, path: Path, portions: Portions, header: Header, offsets: dict[str, int]) -> None:
    """Read the values back, since Open MPI reports success for a collective write that the system has refused."""
    comm = _comm(portions)
    own_sums = []
    with together(comm), shared_file.reporting(path), partial.open("rb") as file:
        for name, (_, species) in _datasets(header.state).items():
            share = shared_file.read_share(file, offsets[name], math.prod(portions[species].whole), comm)
            own_sums.append(sum(_partial_checksum(values, first) for first, values in share) % 2**64)
    checksums = np.array(own_sums, dtype=np.uint64)
    comm.Allreduce(MPI.IN_PLACE, checksums)
    if checksums.tolist() != list(header.checksums.values()):
        raise RunError(
            f"{path}: cannot be written: the file system did not keep all its values; {shared_file.CHECK_ROOM}; "
            "finished files are intact"
        )


@contextlib.contextmanager
def _discarded_on_failure(partial: Path, comm: MPI.Intracomm) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if comm.rank == 0:
            discard(partial)
        raise


def _describe(file: h5py.File, header: Header, floor: float) -> None:
    state = header.state
    checksum, *history_checksums = header.checksums.values()
    values = asdict(state)
    rest = {key: values[key] for key in _HISTORY_KEYS + _OPTIONAL_KEYS}
    root = {key: value for key, value in values.items() if key not in rest or key in _LINE_KEYS}
    if state.electric_field:
        attach_axes(file.create_dataset("electric_field", data=state.electric_field), ["x"])
        file["electric_field"].attrs.update({"units": "V m-1"} if state.lengths else {})
    else:
        root = {key: value for key, value in root.items() if key not in _LINE_KEYS}
    if not state.lengths:
        root = {key: value for key, value in root.items() if key not in _SPECIES_KEYS}
    sealed = {"case": header.case, "state": json.dumps(root), "data_checksum": str(checksum)}
    versions = {name: metadata.version(name) for name in ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")}
    file.attrs.update(time=state.time, step=state.step, floor=floor, kernel_checksum=state.kernel_checksum)
    file.attrs.update(sealed, seal=(seal := _seal(*sealed.values())))
    file.attrs["versions"] = json.dumps({"parakin": VERSION, "mpi": library_name()} | versions)
    sealed = {"state": json.dumps(rest), "data_checksums": json.dumps(history_checksums)}
    file.create_group(_HISTORY).attrs.update(sealed, seal=_seal(seal, *sealed.values()))


def _add_scales(group: h5py.Group, axes: dict[str, Array], in_si: bool) -> None:
    """Those that the group lacks."""
    for axis, nodes in axes.items():
        if axis not in group:
            scale = group.create_dataset(axis, data=nodes)
            scale.make_scale(axis)
            if in_si:
                scale.attrs["units"] = "m" if axis == "x" else "m s-1"


def _lay_out(partial: Path, path: Path, portions: Portions, header: Header, floor: float) -> dict[str, int]:
    """Write everything but the values, and return the offset of each dataset."""
    offsets = {}
    places = _datasets(header.state)
    axes = next(iter(portions.values())).axes
    sizes = {name: 8 * math.prod(portions[species].whole) for name, (_, species) in places.items()}
    in_si = bool(header.state.lengths)
    with shared_file.reporting(path):
        shared_file.create(partial, sum(sizes.values()), _comm(portions).size)
        with create_hdf5(partial, "snapshot", 3 if in_si else 2 if "x" in axes else 1) as file:
            if "x" in axes:
                _add_scales(file, {"x": axes["x"]}, in_si)  # for the field
            _describe(file, header, floor)
            for name, (_, species) in places.items():
                # netCDF looks for scales only in a dataset's own group, and in those that hold it.
                home = name.rpartition("/")[0] if species else ""
                _add_scales(file.require_group(f"/{home}"), portions[species].axes, in_si)
                creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(name, portions[species].whole, float, dcpl=creation, fill_time="never")
                attach_axes(dataset, portions[species].axes, home)
                dataset.attrs.update({"units": "s3 m-6"} if species else {})
                offsets[name] = int(dataset.id.get_offset())
        shared_file.reserve(partial, max(offsets[name] + size for name, size in sizes.items()))
    return offsets


def read_header(path: Path) -> Header:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        case, state, checksum, seal = (
            text_attribute(file, name) for name in ("case", "state", "data_checksum", "seal")
        )
        whole = _seal(case, state, checksum) == seal
        fields = json.loads(state)
        checksums = [int(checksum)]
        if has_history := _HISTORY in list(file):  # asking the file itself would take a failed read for a no
            rest, sums, own = (text_attribute(file[_HISTORY], name) for name in ("state", "data_checksums", "seal"))
            whole &= _seal(seal, rest, sums) == own
            fields |= {key: json.loads(rest)[key] for key in _HISTORY_KEYS}
            fields |= {key: value for key, value in json.loads(rest).items() if key in _OPTIONAL_KEYS}
            checksums += json.loads(sums)
        if not whole:
            raise DamagedError(f"{path}: damaged: its description does not match its checksum")
        release = json.loads(text_attribute(file, "versions") or "{}").get("parakin", "0.1.0")
        is_first = release == "0.1.0"
        if not (has_history or is_first):  # a user has removed it
            fields["proposal"] = None
        by_dataset = dict(zip(_datasets(Record(**fields)), checksums, strict=True))
        return Header(
            case, Record(**fields), by_dataset, from_first_release=is_first and not has_history, release=release
        )


def read_values(path: Path, header: Header, portions: Portions) -> Restart:
    """This rank's blocks, checked against their checksums."""
    places = _datasets(header.state)
    with together(_comm(portions)), read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        states = [
            {species: portion.zeros() for species, portion in portions.items()}
            for _ in range(1 + len(header.state.history_times))
        ]
        for name, (n, species) in places.items():
            if states[n][species].size:
                stored_values(file, name).read_direct(states[n][species], portions[species].slices)
    for name, (n, species) in places.items():
        if data_checksum(portions[species], states[n][species]) != header.checksums[name]:
            raise _mismatch(path, name)
    return Restart(header.state, states[0], tuple(states[1:]))


def _mismatch(path: Path, name: str) -> DamagedError:
    return DamagedError(f"{path}: damaged: {name} does not match its checksum")


def prove_damage(path: Path) -> str | None:
    """On one rank: what is wrong with the file, or None if it is whole. A failure to read it is raised.

    Its bytes are first read plainly, since HDF5 can pass off a failed read as a missing part.
    """
    try:
        with path.open("rb") as raw:
            while raw.read(1 << 24):
                pass
    except OSError as error:
        raise read_failure(path, error.errno or 0) from None
    try:
        checksums = read_header(path).checksums
        with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
            for name, expected in checksums.items():
                if (
                    sum(plane_checksum(plane, i) for i, plane in planes_of(stored_values(file, name))) % 2**64
                    != expected
                ):
                    raise _mismatch(path, name)
    except DamagedError as error:
        return str(error)
    return None
