"""Runs against molecular dynamics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parakin.parallel.collective import on_root
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.runs.folder import Run, Snapshot, read_run
from parakin.storage.outputs import check_own, has_columns, result_folder
from parakin.storage.table import format_table, write_table
from parakin.storage.trajectory import Trajectory, open_trajectory, temperature_of
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, path_list

TABLE = "comparison.csv"
_COLUMNS = ("run", "error", "noise", "last_time", "times")
_RELEASED_COLUMNS = _COLUMNS[:3]
_CHUNK = 1 << 14
_NOISE_GROUPS = 8


@dataclass(frozen=True)
class Comparison:
    """Fidelity errors by run folder. `noise` is the error that a perfect model would have."""

    errors: dict[str, float]
    noise: float
    times: list[float]
    figures: list[Path]

    def __str__(self) -> str:
        rows = [(name, f"{error:.3f}", f"{self.noise:.3f}") for name, error in self.errors.items()]
        times = f"at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        table = format_table([("run", "fidelity error", "sampling noise"), *rows])
        return "\n".join([table, times, *(f"figure  {path}" for path in self.figures)])


class Lattice:
    """Gaussians of width 0.15 on a 13^3 lattice over [-1.2, 1.2]^3 at the paper's temperature; else stretched."""

    def __init__(self, mean: Array, temperature: float) -> None:
        stretch = math.sqrt(temperature / PAPER_TEMPERATURE)
        drifts = np.linalg.norm(mean) > 0.1 * math.sqrt(temperature)
        self._centres = stretch * np.linspace(-1.2, 1.2, 13) + drifts * mean[:, None]
        self._width = 0.15 * stretch

    def _factors(self, v: Array, axis: int) -> Array:
        return np.exp(-np.minimum((v[:, None] - self._centres[axis]) ** 2 / (2 * self._width**2), 200))

    def of_particles(self, velocities: Array) -> Array:
        total = np.zeros((13, 13 * 13))
        for start in range(0, len(velocities), _CHUNK):
            x, y, z = (self._factors(velocities[start : start + _CHUNK, axis], axis) for axis in range(3))
            total += x.T @ (y[:, :, None] * z[:, None, :]).reshape(len(x), -1)
        return total.ravel() / len(velocities)

    def of_snapshot(self, snapshot: Snapshot, nodes: Array) -> Array:
        x, y, z = (self._factors(nodes, axis) for axis in range(3))
        projected, masses = zip(*(((y.T @ plane @ z).ravel(), plane.sum()) for plane in snapshot.planes()), strict=True)
        return (x.T @ np.array(projected)).ravel() / sum(masses)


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
        and the paths of the `figures`.
    """
    return on_root(comm, lambda: _compare(path_list(runs), open_trajectory(trajectory), output, figures))


def _matching_frames(run: Run, trajectory: Trajectory) -> dict[int, Snapshot]:
    """Imported times are seldom round, so 1% of an interval is near enough."""
    slack, times = 0.01 * np.diff(trajectory.times).min(initial=trajectory.times[-1]), run.times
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
    times, last = trajectory.times, max(shared)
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


def _compare(folders: list[Path], trajectory: Trajectory, output: PathLike | None, figures: bool) -> Comparison:
    if not folders:
        raise InputError("give at least one run folder")
    runs, first = [read_run(folder) for folder in folders], trajectory.velocities(0)
    if in_space := [run.path for run in runs if run.case.space]:
        raise InputError(f"{in_space[0]} is a run in space; only a uniform plasma can be compared with a trajectory")
    folder = Path(output or folders[0])
    check_own(folder / TABLE, has_columns(_COLUMNS, _RELEASED_COLUMNS))
    shared = _shared_frames(runs, trajectory)
    temperature = temperature_of(first) or temperature_of(trajectory.velocities(max(shared)))
    if not temperature:
        raise InputError(f"{trajectory.path}: all particles have one velocity, so there is nothing to compare")
    lattice = Lattice(first.mean(axis=0), temperature)

    # Independent groups of the particles scatter about the whole as the whole does about the truth.
    count = min(_NOISE_GROUPS, trajectory.particles)
    groups = np.array_split(np.random.default_rng(0).permutation(trajectory.particles), count)
    frames = (trajectory.velocities(frame) for frame in shared)
    by_group = np.array([[lattice.of_particles(v[group]) for group in groups] for v in frames])
    md = np.average(by_group, axis=1, weights=[len(group) for group in groups])
    signal = float(np.linalg.norm(md - md[0]))
    if not signal:
        raise InputError(f"{trajectory.path}: the velocities never change, so there is nothing to compare")
    noise = math.sqrt((by_group - by_group[0]).var(axis=1, ddof=1).sum() / count) / signal

    errors = {}
    for n, run in enumerate(runs):
        model = np.array([lattice.of_snapshot(snapshots[n], run.nodes) for snapshots in shared.values()])
        errors[str(run.path)] = float(np.linalg.norm((model - model[0]) - (md - md[0]))) / signal
        start_noise = math.sqrt(by_group[0].var(axis=0, ddof=1).sum() / count)
        if np.linalg.norm(model[0] - md[0]) > 0.05 * np.linalg.norm(md[0]) + 3 * start_noise:
            log.warning(f"{run.path} does not start from the distribution of {trajectory.path}; check [initial]")

    times, drawn = trajectory.times[list(shared)].tolist(), []
    cells = (noise, times[-1], " ".join(map(repr, times)))
    with result_folder(folder):
        if figures:  # first, since a user's file can refuse them
            from parakin.plots.canvas import save_all
            from parakin.plots.comparison import comparison_figures

            drawn = save_all(comparison_figures(runs, trajectory, shared), folder)
        write_table(folder / TABLE, [dict(zip(_COLUMNS, (*row, *cells), strict=True)) for row in errors.items()])
    return Comparison(errors, noise, times[1:], drawn)
