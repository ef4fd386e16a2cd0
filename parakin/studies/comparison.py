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
from parakin.storage.table import format_table, write_table
from parakin.storage.trajectory import Trajectory, open_trajectory
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, make_folder, path_list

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
    """Gaussians of width 0.15 on a 13^3 lattice over [-1.2, 1.2]^3, stretched if the plasma is not the paper's."""

    def __init__(self, mean: Array, temperature: float) -> None:
        like_paper = math.isclose(temperature, PAPER_TEMPERATURE, rel_tol=0.1)
        stretch = 1.0 if like_paper else math.sqrt(temperature / PAPER_TEMPERATURE)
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
    """The fidelity error of each run, at the times that all share with the trajectory.

    comparison.csv and the figures go to the folder `output`, by default the first run's.
    """
    return on_root(comm, lambda: _compare(path_list(runs), open_trajectory(trajectory), output, figures))


def _shared_frames(runs: Sequence[Run], trajectory: Trajectory) -> dict[int, list[Snapshot]]:
    """Frames with each run's snapshot. Imported times are seldom round, so 1% of an interval is near enough."""
    slack, shared = 0.01 * np.diff(trajectory.times).min(initial=trajectory.times[-1]), {}
    for frame, time in enumerate(trajectory.times):
        nearest = [run.snapshots[abs(run.times - time).argmin()] for run in runs]
        if all(abs(snapshot.time - time) <= slack for snapshot in nearest):
            shared[frame] = nearest
    if len(shared) < 2 or 0 not in shared:
        frames = ", ".join(f"{time:.6g}" for time in trajectory.times[:4])
        raise InputError(
            f"the runs share no later time with {trajectory.path} ({frames}, ...); set output.every to match"
        )
    return shared


def _compare(folders: list[Path], trajectory: Trajectory, output: PathLike | None, figures: bool) -> Comparison:
    if not folders:
        raise InputError("give at least one run folder")
    runs, first = [read_run(folder) for folder in folders], trajectory.velocities(0)
    shared = _shared_frames(runs, trajectory)
    lattice = Lattice(first.mean(axis=0), float(first.var(axis=0).mean()) or PAPER_TEMPERATURE)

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

    folder = Path(output or folders[0])
    make_folder(folder)
    write_table(folder / "comparison.csv", [{"run": name, "error": e, "noise": noise} for name, e in errors.items()])
    drawn = []
    if figures:
        from parakin.plots.comparison import draw_comparison

        drawn = draw_comparison(runs, trajectory, shared, folder)
    return Comparison(errors, noise, trajectory.times[list(shared)[1:]].tolist(), drawn)
