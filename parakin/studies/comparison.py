"""Runs against molecular dynamics."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.case.species import refuse_species
from parakin.md.fidelity import fidelity_error, smooth
from parakin.parallel.collective import on_root
from parakin.runs.folder import Run, Snapshot, read_run
from parakin.storage.outputs import check_own, has_columns, result_folder
from parakin.storage.table import format_table, write_table
from parakin.storage.trajectory import Trajectory, open_trajectory
from parakin.storage.units import record_units
from parakin.studies import waves
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, path_list
from parakin.support.notebook import ShownAsText

TABLE = "comparison.csv"
_COLUMNS = ("run", "error", "noise", "last_time", "times")
_RELEASED_COLUMNS = _COLUMNS[:3]


@dataclass(frozen=True)
class Comparison(ShownAsText):
    """How far runs are from molecular dynamics. The errors are relative, as `compare` defines them.

    Attributes:
        errors: the error of each run, by its folder.
        noise: the error that a perfect model would have, since the particles are only a sample.
        times: the times after 0 that were compared, in 1 / omega_p.
        figures: the paths of the figures.
        measure: the name of the error.
    """

    errors: dict[str, float]
    noise: float
    times: list[float]
    figures: list[Path]
    measure: str = "fidelity error"

    def __str__(self) -> str:
        rows = [(name, f"{error:.3f}", f"{self.noise:.3f}") for name, error in self.errors.items()]
        times = f"at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        if len(self.times) == 1:
            times = f"at t = {self.times[0]:g} only"
        table = format_table([("run", self.measure, "sampling noise"), *rows])
        return "\n".join([table, times, *(f"figure  {path}" for path in self.figures)])


def compare(
    runs: Sequence[PathLike],
    trajectory: PathLike,
    output: PathLike | None = None,
    *,
    figures: bool = True,
    comm: MPI.Intracomm | None = None,
) -> Comparison:
    """Measure runs against molecular dynamics, at the times that all of them share with it.

    Args:
        runs: Run folders, in the trajectory's units. A warning names any that shortens or thins the times.
        trajectory: A file from `run_md` or `import_trajectory`.
        output: The folder for comparison.csv and the figures; by default the first run's. They replace those of an
            earlier comparison, and never another file.
        figures: False leaves the figures out.
        comm: The ranks that make the call; rank 0 does the work.

    Returns:
        The fidelity `errors` by run folder: the L2 misfit of the smoothed distribution's change since t = 0, over
        that change. Also the `noise`, which is the error of a perfect model, the `times` after 0 that were used,
        and the paths of the `figures`. For runs in space, an error is the largest gap in the amplitude of the
        start's wave, over its first value, and the noise is the r.m.s. of that of the particles.
    """
    return on_root(comm, lambda: _compare(path_list(runs), open_trajectory(trajectory), output, figures))


def _matching_frames(run: Run, trajectory: Trajectory) -> dict[int, Snapshot]:
    """Imported times are seldom round, so 1% of an interval is near enough."""
    slack = 0.01 * np.diff(trajectory.times).min(initial=trajectory.times[-1])
    times = run.times
    nearest = {frame: run.snapshots[abs(times - time).argmin()] for frame, time in enumerate(trajectory.times)}
    return {frame: found for frame, found in nearest.items() if abs(found.time - trajectory.times[frame]) <= slack}


def _shared_frames(runs: Sequence[Run], trajectory: Trajectory) -> dict[int, list[Snapshot]]:
    """The frames for which every run has a snapshot, with those snapshots."""
    matches = [_matching_frames(run, trajectory) for run in runs]
    shared = {frame: [own[frame] for own in matches] for frame in matches[0] if all(frame in own for own in matches)}
    if len(shared) < 2 or 0 not in shared:
        frames = ", ".join(f"{time:.6g}" for time in trajectory.times[:4])
        raise InputError(
            f"the runs share no later time with {trajectory.path} ({frames}, ...); set output.every to match"
        )
    times = trajectory.times
    last = max(shared)
    offered = {frame for own in matches for frame in own if frame < last}
    for run, own in zip(runs, matches, strict=True):
        if max(own) < max(map(max, matches)) or (max(own) == last and run.times[-1] < times[last + 1 :].max(initial=0)):
            log.warning(
                f"{run.path} has no snapshot to compare after t = {times[max(own)]:.6g}, while {trajectory.path} "
                f"goes on to {times[-1]:.6g}; every error covers only the times up to {times[last]:.6g}"
            )
        if lacking := sorted(offered - own.keys()):
            log.warning(
                f"{run.path} lacks {len(lacking)} of the other runs' times, first t = {times[lacking[0]]:.6g}; "
                "every error leaves them out"
            )
    return shared


def _without_planes(run: Run) -> Run:
    volumes = [snapshot for snapshot in run.snapshots if snapshot.holds != "planes"]
    if not volumes:
        raise InputError(f"{run.path} has only planes of f (output.between), and a comparison needs all of it")
    if len(volumes) < len(run.snapshots):
        log.warning(f'{run.path} has only planes of f at some times, which are left out; use output.between="single"')
    return replace(run, snapshots=volumes)


def _compare(folders: list[Path], trajectory: Trajectory, output: PathLike | None, figures: bool) -> Comparison:
    if not folders:
        raise InputError("give at least one run folder")
    runs = [_without_planes(read_run(folder)) for folder in folders]
    folder = Path(output or folders[0])
    for run in runs:
        _check_space(run, runs[0], trajectory)
    check_own(folder / TABLE, has_columns(_COLUMNS, _RELEASED_COLUMNS))
    shared = _shared_frames(runs, trajectory)
    times = trajectory.times[list(shared)].tolist()
    drawn = []
    if trajectory.length is None:
        gaps, noise = _fidelity_errors(runs, trajectory, shared)
        curves = None
    else:
        curves, noise = _wave_curves(runs, trajectory, shared)
        gaps = abs(curves[1:] - curves[0]).max(axis=1).tolist()
    errors = {str(run.path): gap for run, gap in zip(runs, gaps, strict=True)}

    cells = (noise, times[-1], " ".join(map(repr, times)))
    with result_folder(folder):
        if figures:  # first, since a user's file can refuse them
            from parakin.plots.canvas import save_all
            from parakin.plots.comparison import comparison_figures, wave_figure

            if curves is None:
                drawn = save_all(comparison_figures(runs, trajectory, shared), folder)
            else:
                drawn = save_all(wave_figure(runs, times, curves, noise), folder)
        record_units(folder, {TABLE: {"error": "1", "noise": "1", "last_time": "t_ref", "times": "t_ref"}})
        write_table(folder / TABLE, [dict(zip(_COLUMNS, (*row, *cells), strict=True)) for row in errors.items()])
    result = Comparison(errors, noise, times[1:], drawn)
    return result if curves is None else replace(result, measure="largest gap in the wave")


def _check_space(run: Run, first: Run, trajectory: Trajectory) -> None:
    refuse_species(run.case, "compare")
    space = run.case.space
    wave = getattr(run.case.initial, "wave", None)
    if space and trajectory.length is None:
        raise InputError(f"{run.path} is a run in space, but {trajectory.path} is uniform; run `md` on the run's case")
    if trajectory.length is None:
        return
    if not space or not wave or wave.of == "density" or not wave.amplitude:
        raise InputError(f"{trajectory.path} holds a wave, but {run.path} has none in a drift or in the temperature")
    if not math.isclose(space.length, trajectory.length, rel_tol=1e-3):
        raise InputError(
            f"{run.path} has space.length {space.length:g}, but {trajectory.path} has {trajectory.length:g}"
        )
    if wave != getattr(first.case.initial, "wave", None):
        raise InputError(f"{run.path} and {first.path} start with different waves; compare them one at a time")


def _warn_of_other_start(run: Run, trajectory: Trajectory) -> None:
    log.warning(f"{run.path} does not start from the distribution of {trajectory.path}; check [initial]")


def _fidelity_errors(
    runs: Sequence[Run], trajectory: Trajectory, shared: Mapping[int, Sequence[Snapshot]]
) -> tuple[list[float], float]:
    md = smooth(trajectory, list(shared))
    errors = []
    for n, run in enumerate(runs):
        own = [snapshots[n] for snapshots in shared.values()]
        model = np.array([md.lattice.of_planes(snapshot.planes(), [run.nodes] * 3) for snapshot in own])
        errors.append(fidelity_error(model, md.values))
        if not md.starts_like(model):
            _warn_of_other_start(run, trajectory)
    return errors, md.noise


def _wave_curves(
    runs: Sequence[Run], trajectory: Trajectory, shared: Mapping[int, Sequence[Snapshot]]
) -> tuple[Array, float]:
    """The amplitudes over their first values, with the trajectory's first; and its noise on that scale."""
    space, wave = runs[0].case.space, runs[0].case.initial.wave  # type: ignore[union-attr]
    assert space and wave
    md, noise = waves.of_particles(trajectory, list(shared), space, wave)
    if abs(md[0]) < 5 * noise:
        raise InputError(
            f"{trajectory.path} shows no wave in {wave.of} above its noise; check initial.wave, "
            "or raise its amplitude or md.particles"
        )
    curves = [md]
    frame, first = next(iter(shared.items()))
    for n, run in enumerate(runs):
        line = run.case.space or space
        curves.append(np.array([waves.of_cells(own[n].planes(), run.nodes, line, wave) for own in shared.values()]))
        alike = waves.same_plasma(trajectory.velocities(frame), first[n].planes(), run.nodes, line)
        if not alike or abs(curves[-1][0] - md[0]) > 0.05 * abs(md[0]) + 3 * noise:
            _warn_of_other_start(run, trajectory)
    return np.array([curve / curve[0] for curve in curves]), noise / abs(md[0])
