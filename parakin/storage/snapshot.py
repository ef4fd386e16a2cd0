"""The snapshot file, which checkpoints share, and the file of the integrator's history that may lie beside it."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self, cast

import h5py
from mpi4py import MPI

from parakin.parallel.domain import Portion
from parakin.parallel.launcher import library_name
from parakin.plasma.box import Box
from parakin.storage.array_file import (
    VELOCITIES,
    Distribution,
    Distributions,
    Format,
    discarded_on_failure,
    mismatch,
    publish_staged,
    read_block,
    stage,
)
from parakin.storage.checksums import planes_checksum
from parakin.storage.planes import excerpt_of, planes_dataset
from parakin.storage.units import unit_in_case
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError
from parakin.support.files import attach_axes, numeric_dataset, read_failure, read_hdf5, text_attribute
from parakin.version import VERSION

# A snapshot with a fitted box needs version 5, one with less than the whole f 4, one with species 3, one in space 2,
# and any other 1.
FORMAT_VERSION = 5
_SNAPSHOT = Format("snapshot", FORMAT_VERSION)
_HISTORY_FILE = Format("history", 1)
# Release 0.1.0 takes an unknown key in the root's `state` for damage, so these go in a group that it never opens.
_HISTORY = "history"
_HISTORY_KEYS = ("local_evaluations", "inner_proposal", "history_times")
# In that group too. Earlier releases neither write nor read all of them.
_OPTIONAL_KEYS = (
    "is_symmetric",
    "filtered",
    "momentum_correction",
    "start_waves",
    "supplies",
    "energy_from",
    "bulk",
    "reached",
    "coarsening",
    "boxes",
)
_LINE_KEYS = ("electric_field", "wavenumber", "harmless_step", "strongest_wave", "bulk")
_SPECIES_KEYS = ("lengths", "supplied")
# Earlier releases would take a history that lies elsewhere, or on a window, for damage. So they are shown a state
# without one, and these keys have their true values under `integrator`, which those releases ignore.
_INTEGRATOR_KEYS = ("proposal", "inner_proposal", "history_times")

Content = Literal["whole", "single", "planes"]  # what a snapshot holds of f; a run resumes only from the first
HistoryPlace = Literal["inside", "beside", "nowhere"]
Boxes = Mapping[str, Box]  # the whole box of each species, by its name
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
    history_times: list[float] = field(default_factory=list)  # of the integrator's history
    supplies: list[float] = field(default_factory=list)  # the state's `Supplies.from_outside`
    energy_from: list[list[float]] = field(default_factory=list)  # and its `Supplies.energy_from`
    bulk: list[float] = field(default_factory=list)  # a lone species' first density and temperature
    reached: dict[str, int] = field(default_factory=dict)  # the points of each species' window; none for whole boxes
    boxes: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # the three axes of each fitted box
    coarsening: int = 1  # the ratio of the last step; a job with other settings sets 0, to have it chosen again
    is_symmetric: bool = False  # was the start so about the magnetic field?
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

    def without_history(self) -> Self:
        """The same state, from which the integrator starts afresh."""
        return replace(self, proposal=None, inner_proposal=None, history_times=[])


@dataclass(frozen=True)
class Restart:
    """A rank's share of all that a run carries on from."""

    state: Record
    f: Blocks
    history: tuple[Blocks, ...] = ()  # one for each of state.history_times


@dataclass(frozen=True)
class Header:
    """All that a snapshot says about itself."""

    case: str
    state: Record
    checksums: dict[str, int]  # of each f, by its dataset
    history_checksums: dict[str, int]
    history_place: HistoryPlace = "inside"  # which is also so where the integrator has no history
    from_first_release: bool = False  # 0.1.0, which wrote no history group
    release: str = VERSION  # that wrote the file
    holds: Content = "whole"


def history_path(snapshot: Path) -> Path:
    """The name of the file that holds a snapshot's history, if that is beside it."""
    return snapshot.with_name(snapshot.name.replace("snapshot", "history", 1))


def is_in_space(file: h5py.File) -> bool:
    return "electric_field" in list(file)


def content_of(file: h5py.File) -> Content:
    return cast(Content, text_attribute(file, "holds") or "whole")


def species_in(file: h5py.File) -> list[str]:
    """In the order of their case; none for a snapshot in reduced units."""
    return list(json.loads(text_attribute(file, "state") or "{}").get("lengths", ())) if "f" not in list(file) else []


def stored_values(file: h5py.File, name: str = "f") -> h5py.Dataset:
    return numeric_dataset(file, name, 3 + is_in_space(file))


def _seal(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def _sealed_content(holds: Content) -> dict[str, str]:
    """Whole snapshots have no such attribute, as in every release."""
    return {} if holds == "whole" else {"holds": holds}


def _dataset(species: str, level: int | None = None) -> str:
    """The path of a species' f, or of one level of its history."""
    parts = (species, "f") if level is None else (_HISTORY, species, f"f{level}")
    return "/".join(filter(None, parts))


def _planes_of(species: str, axis: str) -> str:
    return f"{species}/{planes_dataset(axis)}".lstrip("/")


def _datasets_of_f(record: Record, holds: Content) -> list[str]:
    names = list(record.lengths) or [""]
    if holds == "planes":
        return [_planes_of(species, axis) for species in names for axis in VELOCITIES]
    return [_dataset(species) for species in names]


def _datasets_of_history(record: Record) -> list[str]:
    return [_dataset(species, n) for n in range(len(record.history_times)) for species in record.lengths or [""]]


# Writing


def write_snapshot(
    path: Path,
    portions: Portions,
    saved: Restart,
    case: str,
    floor: float,
    boxes: Boxes | None = None,
    history_place: HistoryPlace = "inside",
) -> None:
    """Collective. The file appears whole or not at all, and after any history that is beside it.

    Where the portions are those of windows, `boxes` are the whole ones. f is stored on them, and the history is not.
    """
    comm = _comm(portions)
    staged, history = _stage(path, portions, saved, case, floor, boxes, history_place)
    with discarded_on_failure(staged, comm):
        if history and history_place == "beside":
            beside = history_path(path)
            describe = partial(_describe_history, state=saved.state)
            publish_staged(stage(beside, _HISTORY_FILE, history, describe), beside, comm)
    publish_staged(staged, path, comm)


def write_lean_snapshot(
    path: Path, portions: Portions, saved: Restart, case: str, floor: float, holds: Content, boxes: Boxes | None = None
) -> None:
    """Collective. The same for a snapshot that holds f in single precision, or planes of it, and has no history."""
    f = _distributions(portions, saved, boxes)
    excerpts = {}
    if holds == "planes":
        excerpts = {species: excerpt_of(own) for species, own in f.items()}
        arrays = {_planes_of(species, axis): excerpts[species].planes[axis] for species in f for axis in VELOCITIES}
    else:
        arrays = {_dataset(species): own.in_single_precision() for species, own in f.items()}
    header = Header(case, saved.state.without_history(), _checksums(arrays), {}, holds=holds)

    def describe(file: h5py.File) -> None:
        _describe(file, header, floor)
        for species, excerpt in excerpts.items():
            excerpt.describe(file[species or "/"])

    publish_staged(stage(path, _format_of(saved.state, holds), arrays, describe), path, _comm(portions))


def stage_snapshot(
    path: Path, portions: Portions, saved: Restart, case: str, floor: float, boxes: Boxes | None = None
) -> Path:
    """Write a file that holds all it needs under a hidden name, and return that for rank 0 to publish as `path`."""
    return _stage(path, portions, saved, case, floor, boxes, "inside")[0]


def _stage(
    path: Path, portions: Portions, saved: Restart, case: str, floor: float, boxes: Boxes | None, place: HistoryPlace
) -> tuple[Path, Distributions]:
    """Returns the hidden name, and the arrays of the history that are to be stored anywhere."""
    is_in_si = bool(saved.state.lengths)
    f = {_dataset(species): own for species, own in _distributions(portions, saved, boxes).items()}
    history = {
        _dataset(species, level): Distribution(portion, blocks[species], portion.axes, is_in_si)
        for level, blocks in enumerate(() if place == "nowhere" else saved.history)
        for species, portion in portions.items()
    }
    header = Header(case, saved.state, _checksums(f), _checksums(history), place)
    inside = f | history if place == "inside" else f
    return stage(
        path, _format_of(saved.state, "whole"), inside, partial(_describe, header=header, floor=floor)
    ), history


def _format_of(state: Record, holds: Content) -> Format:
    """The oldest version that can hold a snapshot, so that as many releases as possible open it."""
    needs = {5: state.boxes, 4: holds != "whole", 3: state.lengths, 2: state.electric_field}
    return Format("snapshot", max((version for version, is_needed in needs.items() if is_needed), default=1))


def _distributions(portions: Portions, saved: Restart, boxes: Boxes | None) -> dict[str, Distribution]:
    """The f of each species, on its whole box."""
    is_in_si = bool(saved.state.lengths)
    return {
        species: Distribution.on_box(portion, saved.f[species], boxes[species] if boxes else portion.box, is_in_si)
        for species, portion in portions.items()
    }


def _checksums(arrays: Distributions) -> dict[str, int]:
    return {name: own.checksum for name, own in arrays.items()}


def _comm(portions: Portions) -> MPI.Intracomm:
    return next(iter(portions.values())).comm


def _describe(file: h5py.File, header: Header, floor: float) -> None:
    state = header.state
    checksum, *other_checksums = header.checksums.values()
    values = asdict(state.without_history() if state.history_times else state)
    rest = {key: values[key] for key in _HISTORY_KEYS + _OPTIONAL_KEYS}
    root = {key: value for key, value in values.items() if key not in rest or key in _LINE_KEYS}
    if state.history_times:
        rest["integrator"] = {key: getattr(state, key) for key in _INTEGRATOR_KEYS}
        rest["integrator"] |= {"place": header.history_place, "data_checksums": header.history_checksums}
    if state.electric_field:
        attach_axes(file.create_dataset("electric_field", data=state.electric_field), ["x"])
        file["electric_field"].attrs["units"] = unit_in_case("V m-1", bool(state.lengths))
    else:
        root = {key: value for key, value in root.items() if key not in _LINE_KEYS}
    if not state.lengths:
        root = {key: value for key, value in root.items() if key not in _SPECIES_KEYS}
    sealed = {"case": header.case, "state": json.dumps(root), "data_checksum": str(checksum)}
    sealed |= _sealed_content(header.holds)
    seal = _seal(*sealed.values())
    file.attrs.update(time=state.time, step=state.step, floor=floor, kernel_checksum=state.kernel_checksum)
    file.attrs["time_units"] = unit_in_case("s", bool(state.lengths))
    file.attrs.update(sealed, seal=seal, versions=_versions())
    sealed = {"state": json.dumps(rest), "data_checksums": json.dumps(other_checksums)}
    file.require_group(_HISTORY).attrs.update(sealed, seal=_seal(seal, *sealed.values()))


def _describe_history(file: h5py.File, state: Record) -> None:
    """The snapshot holds the checksums, so no other history can pass for its own."""
    file.attrs.update(time=state.time, step=state.step, time_units=unit_in_case("s", bool(state.lengths)))


@cache
def _versions() -> str:
    versions = {name: metadata.version(name) for name in ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")}
    return json.dumps({"parakin": VERSION, "mpi": library_name()} | versions)


# Reading


def read_header(path: Path) -> Header:
    with read_hdf5(path, "snapshot", FORMAT_VERSION) as file:
        case, state, checksum, seal = (
            text_attribute(file, name) for name in ("case", "state", "data_checksum", "seal")
        )
        holds = content_of(file)
        whole = _seal(case, state, checksum, *_sealed_content(holds).values()) == seal
        fields = json.loads(state)
        checksums = [int(checksum)]
        integrator = {}
        if has_history := _HISTORY in list(file):  # asking the file itself would take a failed read for a no
            rest, sums, own = (text_attribute(file[_HISTORY], name) for name in ("state", "data_checksums", "seal"))
            whole &= _seal(seal, rest, sums) == own
            fields |= {key: json.loads(rest)[key] for key in _HISTORY_KEYS}
            fields |= {key: value for key, value in json.loads(rest).items() if key in _OPTIONAL_KEYS}
            checksums += json.loads(sums)
            integrator = json.loads(rest).get("integrator", {})
        if not whole:
            raise DamagedError(f"{path}: damaged: its description does not match its checksum")
        release = json.loads(text_attribute(file, "versions") or "{}").get("parakin", "0.1.0")
        is_first = release == "0.1.0"
        if not (has_history or is_first):  # a user has removed it
            fields["proposal"] = None
        record = Record(**fields)
        datasets = _datasets_of_f(record, holds)
        # Release 0.3.0 and those before it listed the history's checksums after those of f.
        by_dataset = dict(zip(datasets + _datasets_of_history(record), checksums, strict=True))
        of_f = {name: by_dataset.pop(name) for name in datasets}
        return Header(
            case,
            replace(record, **{key: integrator[key] for key in _INTEGRATOR_KEYS if integrator}),
            of_f,
            history_checksums=integrator.get("data_checksums", by_dataset),
            history_place=integrator.get("place", "inside"),
            from_first_release=is_first and not has_history,
            release=release,
            holds=holds,
        )


def read_values(path: Path, header: Header, portions: Portions) -> Restart:
    """This rank's blocks of all that is in the file itself, checked against their checksums.

    If the state has `reached`, the portions are those of its windows.
    """
    f = _read_level(path, _SNAPSHOT, header.checksums, portions)
    return Restart(header.state, f, read_history(path, header, portions) if header.history_place == "inside" else ())


def read_history(path: Path, header: Header, portions: Portions) -> tuple[Blocks, ...]:
    """The history of the snapshot at `path`, from inside it or from beside it."""
    source, mark = (path, _SNAPSHOT) if header.history_place == "inside" else (history_path(path), _HISTORY_FILE)
    levels = range(len(header.state.history_times))
    return tuple(_read_level(source, mark, header.history_checksums, portions, level) for level in levels)


def _read_level(
    path: Path, mark: Format, checksums: dict[str, int], portions: Portions, level: int | None = None
) -> Blocks:
    names = {species: _dataset(species, level) for species in portions}
    return {
        species: read_block(path, mark, name, portions[species], checksums[name]) for species, name in names.items()
    }


def prove_damage(path: Path) -> str | None:
    """On one rank: what is wrong with a snapshot, or None if it is whole. A failure to read it is raised."""

    def check() -> None:
        header = read_header(path)
        inside = header.history_checksums if header.history_place == "inside" else {}
        _check_arrays(path, _SNAPSHOT, header.checksums | inside, header.state)

    return _damage_found(path, check)


def prove_damage_beside(path: Path, header: Header) -> str | None:
    """The same for the history beside the snapshot at `path`."""
    beside = history_path(path)
    return _damage_found(beside, lambda: _check_arrays(beside, _HISTORY_FILE, header.history_checksums, header.state))


def _damage_found(path: Path, check: Callable[[], None]) -> str | None:
    """The bytes are first read plainly, since HDF5 can pass off a failed read as a missing part."""
    try:
        with path.open("rb") as raw:
            while raw.read(1 << 24):
                pass
    except OSError as error:
        raise read_failure(path, error.errno or 0) from None
    try:
        check()
    except DamagedError as error:
        return str(error)
    return None


def _check_arrays(path: Path, mark: Format, checksums: dict[str, int], state: Record) -> None:
    dimensions = 4 if state.electric_field else 3
    with read_hdf5(path, mark.kind, mark.version) as file:
        for name, expected in checksums.items():
            if planes_checksum(numeric_dataset(file, name, dimensions)) != expected:
                raise mismatch(path, name)
