"""Figures for whatever a path holds."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI
from numpy.linalg import LinAlgError

from parakin.kernels.coupled import Coupled
from parakin.kernels.file import read_kernel
from parakin.parallel.collective import on_root
from parakin.plots.canvas import Drawing, save_all
from parakin.plots.convergence import study_figures
from parakin.plots.kernel import kernel_figure
from parakin.plots.run import run_figures, snapshot_figure
from parakin.plots.studies import draw_scaling
from parakin.plots.transport import transport_figure
from parakin.runs.folder import CASE, DIAGNOSTICS, numbered
from parakin.storage.outputs import result_folder
from parakin.storage.study import ERRORS, KEYS, SCALING_TABLE, run_folders
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.files import PathLike, format_of


def plot(path: PathLike, output: PathLike | None = None, *, comm: MPI.Intracomm | None = None) -> list[Path]:
    """Draw a run, a snapshot, a study or a kernel, in its own units.

    A run or a study may be unfinished. A learned kernel also gets its transport coefficients.

    Args:
        path: A run folder, a study folder, a snapshot or checkpoint, a kernel file, or a shipped kernel's name.
        output: The folder for the figures; by default beside the data, or the working folder for a shipped kernel.
            They replace parakin's earlier figures, and never another file.
        comm: The ranks that make the call; rank 0 draws, and reads f a plane or a cell at a time.

    Returns:
        The figures' paths.
    """
    return on_root(comm, lambda: _plot(Path(path), output))


def _plot(path: Path, output: PathLike | None) -> list[Path]:
    target = Path(output or (path if path.is_dir() else path.parent))
    if (path / SCALING_TABLE).is_file() and not (path / ERRORS).is_file():
        with result_folder(target):
            return draw_scaling(path, target)
    drawings = _folder_figures(path) if path.is_dir() else _file_figures(path)
    with result_folder(target):
        return save_all(drawings, target)


def _folder_figures(folder: Path) -> Mapping[str, Drawing]:
    if numbered(folder, "snapshot") or (folder / DIAGNOSTICS).is_file():
        return run_figures(folder)
    if (folder / ERRORS).is_file() or any(run_folders(folder, key) for key in KEYS):
        return study_figures(folder)
    lack = "has no result yet" if (folder / CASE).exists() else "is not the folder of a run or a study"
    raise InputError(f"{folder} {lack}: it holds no snapshot-0000.h5, {DIAGNOSTICS} or points-N")


def _file_figures(path: Path) -> Mapping[str, Drawing]:
    if not path.is_file() and str(path) not in shipped.kernels():
        raise InputError(f"{path}: no such run, study, snapshot or kernel ({', '.join(shipped.kernels())})")
    kind = "kernel" if str(path) in shipped.kernels() else format_of(path)
    if kind == "moments":
        raise InputError(f"{path} is part of a run; give its folder, {path.parent}")
    if kind == "trajectory":
        raise InputError(f"{path} is a trajectory; `parakin compare RUN --md {path}` draws it beside a run")
    if kind == "snapshot":
        return {f"{path.stem}.png": snapshot_figure(path)}
    kernel = read_kernel(path)
    figures = {f"{path.stem}.png": kernel_figure(kernel)}
    if kernel.coupling or isinstance(kernel, Coupled):
        with suppress(LinAlgError):  # a kernel that leaves a moment unrelaxed has no finite transport
            figures[f"{path.stem}-transport.png"] = transport_figure(kernel)
    return figures
