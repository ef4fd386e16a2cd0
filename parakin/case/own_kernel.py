"""Writing a kernel of the user's own."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.kernels import file
from parakin.kernels.base import Kernel
from parakin.kernels.soundness import check_positive
from parakin.kernels.tabulation import Function, Mode, tabulated
from parakin.parallel.collective import guarded, on_root, or_world
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.files import PathLike, new_file
from parakin.support.options import real_number

Factor = Callable[[Any], Any] | float
Modes = Sequence[tuple[Factor, Factor, Factor]]

_REACHES = 1e-12, 1e12


def write_kernel(
    path: PathLike,
    *,
    isotropic: Factor | None = None,
    g0: Modes = (),
    g1: Modes = (),
    g2: Modes = (),
    reach: float = 500.0,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Path:
    """Write a kernel of your own to a file, for a case's `kernel.file`.

    With u = v - v', r = v + v', s = u x r, and P the projection across u, the kernel is

        omega = g0^2 P + g1^2 s s^T / |u|^2 + g2^2 (Pr)(Pr)^T

    Each function takes an array or a single number, and a constant may stand for one. Speeds are in reduced units,
    also for a case in SI, and v is measured from the plasma's mean velocity.

    A function of |u| may go as a power at u = 0, as Coulomb's 1/|u| does. If what multiplies that power is smooth and
    even in |u|, an isotropic kernel keeps Landau's order of convergence, up to 8. A term that is odd in |u|, as in
    exp(-|u|) / |u|, limits the order to 5, and so do modes that vary with |v| and have no singularity in |u|.

    Only g0 acts on a particle at the mean velocity, so a run warns of a kernel with none. Under g1 alone no particle
    changes its speed, and the gradient form conserves energy and momentum only while f is clear of the box's edge.

    Args:
        path: the file to write.
        isotropic: g0^2 as a function of |u| alone. Such a kernel takes as few transforms as Landau's.
        g0: 1 to 8 modes (L, M, N), in place of `isotropic`. g0 is the sum of L(|u|) (M(|v|) N(|v'|) + N(|v|) M(|v'|)).
        g1: the same for g1.
        g2: the same for g2. With `isotropic` or a singular L, no mode is compressed, so many of them are costly.
        reach: the largest |u| and |v| at which the functions are taken. It should exceed the diagonal of any box.
        overwrite: replace a file at `path`. One that holds this very kernel is no obstacle.
        comm: the ranks that make this call together; MPI.COMM_WORLD by default. Rank 0 calls the functions, and writes.

    Returns:
        The file's path.

    Raises:
        InputError: on every rank, if a function fails or is not finite, or the kernel is negative or zero.
    """

    def write() -> Path:
        if str(path) in shipped.kernels():
            raise InputError(f"a case would take {path} for the shipped kernel; choose another name, such as {path}.h5")
        kernel = _kernel(isotropic, {"g0": g0, "g1": g1, "g2": g2}, reach)
        if overwrite or not Path(path).is_file():
            file.write_kernel(new_file(path, overwrite), kernel, {}, {})
        elif not _holds(Path(path), kernel):
            raise InputError(f"{path} exists, and is not this kernel; choose another name, or pass overwrite=True")
        return Path(path)

    with guarded(or_world(comm)):
        return on_root(comm, write)


def _kernel(isotropic: Factor | None, given: Mapping[str, Modes], reach: float) -> Kernel:
    if not _REACHES[0] <= real_number("reach", reach) <= _REACHES[1]:
        raise InputError(f"reach is {reach:g}; give a speed from {_REACHES[0]:g} to {_REACHES[1]:g}")
    modes = {name: own for name in given if (own := _modes(name, given[name]))}
    if isotropic is None and not modes:
        raise InputError("give isotropic, a function of |u|; or g0, g1 or g2, each a list of modes (L, M, N)")
    if isotropic is not None and "g0" in modes:
        raise InputError("isotropic is the square of g0; give only one of the two")
    kernel = tabulated(None if isotropic is None else _function("isotropic", isotropic), modes, float(reach))
    check_positive(kernel)
    return kernel


def _modes(name: str, given: Any) -> list[Mode]:
    is_a_list = isinstance(given, list | tuple) and len(given) <= file.MAX_MODES
    if not (is_a_list and all(isinstance(mode, list | tuple) and len(mode) == 3 for mode in given)):
        raise InputError(f"{name} should be a list of up to {file.MAX_MODES} modes, such as {name}=[(L, M, N)]")
    return [
        (_function(f"L of {name}[{n}]", L), _function(f"M of {name}[{n}]", M), _function(f"N of {name}[{n}]", N))
        for n, (L, M, N) in enumerate(given)
    ]


def _function(name: str, given: Any) -> Function:
    if not (callable(given) or isinstance(given, Real)):
        raise InputError(f"{name} is a {type(given).__name__}; give a function of one speed, or a number")
    return Function(name, given if callable(given) else float(given))


def _holds(path: Path, kernel: Kernel) -> bool:
    with suppress(InputError):
        return file.checksum(file.read_kernel(path)) == file.checksum(kernel)
    return False
