"""The kernel file."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parakin.kernels.base import Kernel
from parakin.kernels.coupled import LANDAU_POWER, Coupled
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset, Overshoot
from parakin.kernels.separable import HIGHEST_POWER, LOWEST_POWER, NAMES, Encoder, Separable, Spline
from parakin.support import shipped
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.files import PathLike, atomic, create_hdf5, numeric_dataset, read_hdf5
from parakin.support.schema import suggest

VERSION = 3  # the newest; see `_lowest_version`
# Limits on a file, so that a damaged one can neither fill the memory nor overflow.
MAX_MODES = 8
MAX_SAMPLES = 65536
MAX_VALUE = 1e30


def find_kernel(name: PathLike) -> Path:
    """The file of a kernel that is given by a shipped kernel's name, or by a path."""
    path = shipped.kernels().get(str(name), Path(name))
    if not path.is_file():
        raise InputError(f"kernel.file: {name} is no file or shipped kernel; {suggest(path.name, shipped.kernels())}")
    return path


def read_kernel(name: PathLike) -> Kernel:
    path = find_kernel(name)
    with read_hdf5(path, "kernel", VERSION) as file:
        return read_kernel_group(file)


def read_kernel_group(group: h5py.Group) -> Kernel:
    """Read and check a kernel of any kind, from a group of an open file."""
    if "couplings" in group:
        return _coupled(group)
    extras: dict[str, Any] = {}
    if "coupling" in group.attrs:
        extras["coupling"] = _number(group, "coupling", 1e-30, MAX_VALUE)
    if "onset_time" in group.attrs:
        extras["onset"] = Onset(_number(group, "onset_time", 1e-30, MAX_VALUE), _number(group, "onset_power", 0.1, 10))
    if "landau_coefficient" in group.attrs:
        coefficient = _number(group, "landau_coefficient", 1e-30, MAX_VALUE)
        return Landau(coefficient, _number(group, "landau_exponent", -3, 1), **extras)

    u = _samples(group, "u")
    speed = _samples(group, "speed")
    encoders = {name: _encoder(group, name, u, speed) for name in NAMES if name in group}
    if not encoders:
        raise InputError(f"{group.file.filename}: it has none of the groups g0, g1, g2; see docs/reference/files.md")
    states_powers = any(f"{name}_power" in group.attrs for name in encoders)
    return Separable(encoders, states_powers, **extras)


def _number(group: h5py.Group, name: str, lowest: float, highest: float) -> float:
    value = float(group.attrs[name])
    if not lowest <= value <= highest:
        raise InputError(f"{group.file.filename}: '{name}' is {value}; it should be from {lowest:g} to {highest:g}")
    return value


def _table(group: h5py.Group, name: str, dimensions: int) -> Array:
    """Read a table of samples, or of modes by samples, once its size and values are checked."""
    dataset = numeric_dataset(group, name, dimensions)
    label = f"{group.file.filename}: '{name}'"
    if not 2 <= dataset.shape[-1] <= MAX_SAMPLES or (dimensions == 2 and not 1 <= len(dataset) <= MAX_MODES):
        raise InputError(f"{label} has shape {dataset.shape}; use 1 to {MAX_MODES} modes, 2 to {MAX_SAMPLES} samples")
    values = np.asarray(dataset, dtype=float)
    if not (abs(values) < MAX_VALUE).all():
        raise InputError(f"{label} holds NaN or values above {MAX_VALUE:g}; make the kernel again")
    return values


def _samples(group: h5py.Group, name: str) -> Array:
    """Read the speeds at which tables are sampled."""
    values = _table(group, name, 1)
    if values[0] != 0 or (np.diff(values) <= 0).any():
        raise InputError(f"{group.file.filename}: '{name}' must start at 0 and increase")
    return values


def _encoder(group: h5py.Group, name: str, u: Array, speed: Array) -> Encoder:
    L, M, N = (_table(group, f"{name}/{table}", 2) for table in "LMN")
    if L.shape[1] != len(u) or not M.shape == N.shape == (len(L), len(speed)):
        raise InputError(
            f"{group.file.filename}: '{name}' has L {L.shape}, M {M.shape} and N {N.shape}; "
            f"L should be (modes, {len(u)}), and M and N (modes, {len(speed)})"
        )
    key = f"{name}_power"
    power = _number(group, key, LOWEST_POWER, HIGHEST_POWER) if key in group.attrs else 0
    return Encoder(Spline(u, L, power), Spline(speed, M), Spline(speed, N))


def _coupled(group: h5py.Group) -> Coupled:
    """Read and check a kernel for a range of couplings."""

    def table(name: str, dimensions: int) -> Array:
        dataset = numeric_dataset(group, name, dimensions)
        require(0 < dataset.size <= MAX_SAMPLES, f"'{name}' should hold 1 to {MAX_SAMPLES} values")
        values = np.asarray(dataset, dtype=float)
        lowest = LANDAU_POWER if name == "powers" else 0
        require(((values >= lowest) & (values < MAX_VALUE)).all(), f"'{name}' holds NaN, huge or negative values")
        return values

    def require(condition: Any, fault: str) -> None:
        if not condition:
            raise InputError(f"{group.file.filename}: {fault}; see docs/reference/files.md")

    couplings = table("couplings", 1)
    powers = table("powers", 1)
    g0 = table("g0", 4)
    g2 = table("g2", 4)
    require((np.diff(couplings, prepend=0) > 0).all(), "'couplings' must be positive and increase")
    rising = np.array_equal(powers, LANDAU_POWER + np.arange(len(powers))) and powers[-1] <= 4
    require(rising, f"'powers' must count up from {LANDAU_POWER}, to 4 at most")
    shapes = [(len(couplings), len(powers), count, count) for count in (g2.shape[2] + 2, g2.shape[2])]
    require([g0.shape, g2.shape] == shapes and g2.shape[2] <= 2, f"'g0' and 'g2' have shapes {g0.shape} and {g2.shape}")
    require(all(np.array_equal(g, g.swapaxes(2, 3)) for g in (g0, g2)), "'g0' and 'g2' must be symmetric in p and q")
    if "onset_factors" not in group:
        return Coupled(couplings, powers, g0, g2)
    times = _samples(group, "onset_times")
    factors = table("onset_factors", 2)
    fits = factors.shape == (len(couplings), len(times)) and (factors[:, -1] == 1).all()
    require(fits, "'onset_factors' needs a row for each coupling and a column for each time, and must end at 1")
    return Coupled(couplings, powers, g0, g2, onset=Overshoot(couplings, times, factors))


def _contents(kernel: Kernel) -> tuple[dict[str, float], dict[str, Array]]:
    """The attributes and the datasets that define a kernel in a file."""
    numbers = {} if kernel.coupling is None else {"coupling": kernel.coupling}
    if isinstance(kernel.onset, Onset):
        numbers |= {"onset_time": kernel.onset.time, "onset_power": kernel.onset.power}
    if isinstance(kernel, Landau):
        return numbers | {"landau_coefficient": kernel.coefficient, "landau_exponent": kernel.exponent}, {}
    tables: dict[str, Array] = {}
    if isinstance(kernel.onset, Overshoot):
        tables = {"onset_times": kernel.onset.times, "onset_factors": kernel.onset.factors}
    if isinstance(kernel, Coupled):
        return numbers, tables | {name: getattr(kernel, name) for name in ("couplings", "powers", "g0", "g2")}
    assert isinstance(kernel, Separable)
    for name, g in kernel.encoders.items():
        tables |= {"u": g.L.samples, "speed": g.M.samples}
        tables |= {f"{name}/L": g.L.values, f"{name}/M": g.M.values, f"{name}/N": g.N.values}
        if kernel.states_powers:
            numbers[f"{name}_power"] = g.L.power
    return numbers, tables


def checksum(kernel: Kernel) -> str:
    """SHA-256 of the numbers that define the kernel, whatever else its file holds."""
    numbers, tables = _contents(kernel)
    digest = hashlib.sha256()
    for name, values in sorted({**numbers, **tables}.items()):
        digest.update(name.encode() + np.asarray(values, "<f8").tobytes())
    return digest.hexdigest()


def write_kernel_group(group: h5py.Group, kernel: Kernel) -> None:
    numbers, tables = _contents(kernel)
    group.attrs.update(numbers)
    for name, values in tables.items():
        group.create_dataset(name, data=values, fletcher32=True)


def write_kernel(path: Path, kernel: Kernel, notes: Mapping[str, Any], weights: Mapping[str, Array]) -> None:
    """Write a kernel file, with `notes` on its origin and the `weights` of the networks that made it."""
    with atomic(path) as partial, create_hdf5(partial, "kernel", _lowest_version(kernel)) as file:
        write_kernel_group(file, kernel)
        if isinstance(kernel, Landau):
            _write_landau_table(file, kernel)
        file.attrs.update(notes)
        for name, values in weights.items():
            file[f"networks/{name}"] = values
        _label_units(file)


def _label_units(file: h5py.File) -> None:
    """In the units of the case that uses the kernel. omega is a squared speed over a density and a time."""
    units = {"u": "v_ref", "speed": "v_ref", "onset_times": "t_ref"}
    units |= dict.fromkeys(("onset_factors", "couplings", "powers"), "1")
    for name in NAMES:
        if isinstance(file.get(name), h5py.Group):
            # The tensors that g1^2 and g2^2 multiply are squared speeds, and a table leaves out its power of |u|.
            power = (1 if name == "g0" else 0) - file.attrs.get(f"{name}_power", 0)
            speed = {0: "", 1: "v_ref "}.get(power, f"v_ref{power:g} ")
            units |= {f"{name}/L": f"{speed}n_ref-0.5 t_ref-0.5", f"{name}/M": "1", f"{name}/N": "1"}
        else:  # the weights of a range of couplings, whose speeds are in thermal speeds
            units[name] = "1"
    for name, unit in units.items():
        if name in file:
            file[name].attrs["units"] = unit


def _lowest_version(kernel: Kernel) -> int:
    """Version 2 added a range of couplings, and version 3 the powers of |u|."""
    if isinstance(kernel, Separable) and kernel.states_powers:
        return 3
    return 2 if isinstance(kernel, Coupled) else 1


def _write_landau_table(file: h5py.File, kernel: Landau) -> None:
    """For readers that know the tables only. The value at u = 0, which no pair uses, repeats its neighbour."""
    u = np.geomspace(1e-3, 100, 400)
    g0 = np.sqrt(kernel.squares(u, u, u)[0])
    file["u"] = np.r_[0, u]
    file["speed"] = [0.0, 1.0]
    file["g0/L"] = [np.r_[g0[0], g0]]
    file["g0/M"] = [[1.0, 1.0]]
    file["g0/N"] = [[0.5, 0.5]]
