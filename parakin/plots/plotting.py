"""Figures for whatever a path holds."""

from pathlib import Path

from mpi4py import MPI

from parakin.kernels.file import read_kernel
from parakin.parallel.collective import on_root
from parakin.plots.kernel import draw_kernel
from parakin.plots.run import draw_run
from parakin.plots.studies import draw_convergence, draw_scaling
from parakin.runs.folder import read_run
from parakin.support import shipped
from parakin.support.errors import InputError
from parakin.support.files import PathLike, make_folder


def plot(path: PathLike, output: PathLike | None = None, *, comm: MPI.Intracomm | None = None) -> list[Path]:
    """Draw a run folder, a study folder, a kernel file or a shipped kernel, and return the figures' paths.

    They go to the folder `output`; by default beside the data, or to the working folder for a shipped kernel.
    """
    return on_root(comm, lambda: _plot(Path(path), output))


def _plot(path: Path, output: PathLike | None) -> list[Path]:
    def folder(default: Path) -> Path:
        make_folder(chosen := Path(output or default))
        return chosen

    if (path / "errors.csv").is_file():
        return draw_convergence(path, folder(path))
    if (path / "scaling.csv").is_file():
        return draw_scaling(path, folder(path))
    if path.is_dir():
        return draw_run(read_run(path), folder(path))
    if path.is_file() or str(path) in shipped.kernels():
        return [draw_kernel(read_kernel(path), folder(path.parent) / f"{path.stem}.png")]
    raise InputError(f"{path}: no such run folder, study folder or kernel ({', '.join(shipped.kernels())})")
