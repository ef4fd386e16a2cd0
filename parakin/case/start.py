"""The start of one cell on a rank's block: from a formula, a file of values, or particles."""

import hashlib
import itertools
import math
from pathlib import Path

import numpy as np

from parakin.case.settings import Case
from parakin.collision.invariants import restore_bulk
from parakin.parallel.collective import on_root, together, warn
from parakin.parallel.domain import Domain, Portion
from parakin.plasma.distributions import Shape
from parakin.plasma.grid import FittedLength
from parakin.plasma.outline import Bulk
from parakin.storage.numpy_files import check_npz, is_npy, is_npz
from parakin.storage.snapshot import read_header
from parakin.storage.stored_field import matches_checksum, open_field, read_onto, stored_outline
from parakin.storage.trajectory import open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import format_of

_PEAK_EXPONENT = 200  # leaves room in float64 for the floor below f, and for its moments above
_NEGATIVE_SHARE = 1e-3
_REMEDY = "raise grid.points, or make the box fit the distribution, by grid.length or a species' own length"


def check_box_is_given(case: Case) -> None:
    fitting = case.grid.fitting
    is_automatic = fitting and not (fitting.spacings and fitting.limits)
    if is_automatic and "species" not in type(case).model_fields and not case.initial.model_fields_set:
        raise InputError(
            "a fitted box is fitted to the [initial] table, and cannot see a start function or array; give "
            "grid.spacing and grid.box as numbers, or an [initial] table of about the same temperature and drift"
        )
    if isinstance(case.grid.length, FittedLength) and not case.initial.model_fields_set:
        raise InputError(
            'grid.length = "auto" fits the box to the [initial] table, and cannot see a start function or '
            "array; give a length, or an [initial] table of about the same temperature and drift"
        )


def warn_of_negative_values(f: Array, domain: Portion) -> None:
    negative, mass = domain.sum([-sum(np.minimum(plane, 0).sum() for plane in f), f.sum()])
    if negative > _NEGATIVE_SHARE * mass:
        warn(domain.comm, f"the start has negative values ({negative / mass:.1%} of the mass); f should be at least 0")


def file_kind(path: Path) -> str:
    """Either "npy" or "npz" for bare values; otherwise the kind of HDF5 file, such as "snapshot" or "trajectory"."""
    return "npy" if is_npy(path) else "npz" if is_npz(path) else format_of(path)


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def start_files(case: Case) -> dict[str, Path]:
    """By their keys."""
    return {f"{key}.file": Path(own.file) for key, own in case.starts.items() if not isinstance(own, Shape)}


def onset_age(path: Path, time_unit: float) -> float:
    """A run from a snapshot starts at t = 0, but its plasma has been through some of the onset already.

    The age is in reduced units, whose unit of time is `time_unit` in the case's own.
    """
    try:
        state = read_header(path).state
    except InputError:  # not a snapshot that parakin wrote
        return 0.0
    return state.onset_age + (state.time / time_unit if state.lengths else state.time)


def particle_bulk(velocities: Array) -> Bulk:
    by_axis = np.ascontiguousarray(velocities.T)  # numpy sums pairwise only along the last axis
    return Bulk(1.0, by_axis.mean(axis=1), float(by_axis.var(axis=1).mean()))


def checked(f: Array, domain: Portion, name: str) -> Array:
    peak = domain.max([f.max(initial=0), -f.min(initial=0)]).max()
    if peak == np.inf:
        raise InputError(f"{name} has NaN or infinite values; it must be finite")
    if peak == 0 or not domain.sum([sum((plane / peak).sum() for plane in f)])[0] > 0:
        raise InputError(f"{name} has no positive mass on this grid; {_REMEDY}")
    _check_peak(math.log10(peak), name)
    return f


def _check_peak(exponent: float, name: str) -> None:
    if abs(exponent) > _PEAK_EXPONENT:
        raise InputError(
            f"{name} peaks near 1e{exponent:.0f}, but the peak of f must lie from 1e-{_PEAK_EXPONENT} to "
            f"1e{_PEAK_EXPONENT}; choose other units"
        )


def from_formula(shape: Shape, domain: Domain) -> Array:
    name = f"initial.type = '{shape.type}'"
    spacing = domain.box.widest_spacing
    with np.errstate(over="ignore"):  # the square of a speed far outside the profile
        f = domain.evaluate(shape.density(spacing))
    peak = domain.max([f.max()])[0]
    if not 1e-100 < peak < np.inf:  # a profile's own peak is near 1, in any units
        raise InputError(f"{name} has no positive mass on this grid; {_REMEDY}")
    total = domain.sum([f.sum()])[0]
    _check_peak(math.log10(shape.mass * peak / total) - sum(map(math.log10, domain.box.spacings)), name)
    f /= total
    f *= shape.mass / domain.cell_volume
    return f


def from_file(path: Path, domain: Domain, keep_signs: bool) -> Array:
    """The values of a file in reduced units. On another grid they keep their mass, momentum and energy."""
    kind = on_root(domain.comm, lambda: file_kind(path))
    if kind == "snapshot" and not matches_checksum(path, domain.comm):
        warn(domain.comm, f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
    if kind == "npz":
        on_root(domain.comm, lambda: check_npz(path))
    if kind == "trajectory":
        f, wanted = deposit(path, domain)
    else:
        with together(domain.comm), open_field(path, domain.box) as field:
            same_grid = field.matches(domain.box)
        f = read_onto(path, domain)
        if same_grid:
            return checked(f, domain, str(path))
        outline = stored_outline(path, domain.box, domain.comm)
        if not outline.has_mass:
            raise InputError(f"{path} has no positive mass")
        wanted = outline.bulk()
        if not keep_signs:
            np.maximum(f, 0, out=f)  # interpolation rings in the tails
    if not wanted.temperature > 0:
        raise InputError(f"{path} has no spread of velocities, so no grid resolves it; start from a warm plasma")
    if not restore_bulk(domain, checked(f, domain, str(path)), wanted):
        raise InputError(f"{path}: this grid cannot hold its mass, momentum and energy; {_REMEDY}")
    return f


def deposit(path: Path, domain: Domain, stretch: float = 1.0) -> tuple[Array, Bulk]:
    """Spread the first frame's particles over their 27 nearest nodes; also gives the particles' bulk."""
    f = domain.zeros()
    with together(domain.comm):
        v = stretch * open_trajectory(path).velocities(0)
        position = (v - domain.box.limits[:, 0]) / domain.box.spacings - domain.start
        position = position[((position > -2) & (position < np.add(f.shape, 1))).all(axis=1)]
        nearest = position.round().astype(int)
        offset = position - nearest
        shares = {-1: (0.5 - offset) ** 2 / 2, 0: 0.75 - offset**2, 1: (0.5 + offset) ** 2 / 2}
        for shift in itertools.product(shares, repeat=3):
            index = nearest + shift
            weight = np.prod([shares[s][:, axis] for axis, s in enumerate(shift)], axis=0)
            inside = ((index >= 0) & (index < f.shape)).all(axis=1)
            np.add.at(f, tuple(index[inside].T), weight[inside] / (len(v) * domain.cell_volume))
    return f, particle_bulk(v)
