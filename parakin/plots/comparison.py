"""The paper's figures of runs against molecular dynamics: vx-vy planes, absolute errors and radial profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parakin.plots.canvas import panels
from parakin.plots.reductions import extent_of, over_vz, radial_profile
from parakin.plots.view import Frame, read_frame
from parakin.runs.folder import Run, Snapshot
from parakin.storage.trajectory import Trajectory
from parakin.support.arrays import Array

_PIXELS = 61  # along each side of a plane
_PARTICLES_AT_ONCE = 20000  # which bounds the memory that smoothing takes
_SHELLS = 40  # of the particles' radial profile
_FEWEST_IN_A_SHELL = 20  # with fewer, its density is mostly noise


@dataclass(frozen=True)
class _Window:
    """The velocities that are drawn, and the width of the Gaussian that smooths particles and grids alike."""

    mean: Array
    reach: float
    smoothing: float

    def pixels(self, axis: int) -> Array:
        return np.asarray(self.mean[axis] + np.linspace(-self.reach, self.reach, _PIXELS))

    def weights(self, axis: int, velocities: Array) -> Array:
        """Find what each velocity adds to each pixel along an axis."""
        exponent = (self.pixels(axis)[:, None] - velocities) ** 2 / (2 * self.smoothing**2)
        return np.asarray(np.exp(-np.minimum(exponent, 200)) / (np.sqrt(2 * np.pi) * self.smoothing))


def _window_for(runs: Sequence[Run]) -> _Window:
    """Hold the first run from its start to its end, and smooth by enough to hide the noise and the coarsest grid."""
    start, end = (extent_of(read_frame(runs[0].snapshots[n].path)) for n in (0, -1))
    reach = max(start.reach, end.reach)
    coarsest = max(run.nodes[1] - run.nodes[0] for run in runs)
    return _Window(start.mean, reach, smoothing=max(0.7 * coarsest, reach / 30))


def _plane_of_particles(velocities: Array, window: _Window) -> Array:
    chunks = np.array_split(velocities, 1 + len(velocities) // _PARTICLES_AT_ONCE)
    planes = [window.weights(0, chunk[:, 0]) @ window.weights(1, chunk[:, 1]).T for chunk in chunks]
    return np.asarray(sum(planes) / len(velocities))


def _plane_of_run(frame: Frame, window: _Window) -> Array:
    plane = over_vz(frame)
    vx, vy, _ = frame.velocities
    return np.asarray(window.weights(0, vx) @ (plane / plane.sum()) @ window.weights(1, vy).T)


def _profile_of_particles(velocities: Array, window: _Window) -> tuple[Array, Array]:
    counts, edges = np.histogram(np.linalg.norm(velocities - window.mean, axis=1), _SHELLS, (0, window.reach))
    speeds = (edges[1:] + edges[:-1]) / 2
    f = counts / (len(velocities) * 4 / 3 * np.pi * np.diff(edges**3))
    return speeds[counts >= _FEWEST_IN_A_SHELL], f[counts >= _FEWEST_IN_A_SHELL]


def _profile_of_run(frame: Frame, window: _Window) -> tuple[Array, Array]:
    speeds, f = radial_profile(frame, window.mean, window.reach)
    return speeds, f / extent_of(frame).density


def _draw_planes(row: Any, planes: Array, titles: Sequence[str], window: _Window, label: str, colours: str) -> None:
    for axes, values, title in zip(row, planes, titles, strict=True):
        image = axes.pcolormesh(
            window.pixels(0), window.pixels(1), values.T, vmin=0, vmax=planes.max(), cmap=colours, shading="gouraud"
        )
        axes.set(xlabel="$v_x$", ylabel="$v_y$", aspect=1)
        axes.set_title(title, fontsize="medium", parse_math=False)
    row[0].figure.colorbar(image, ax=row, label=label)


def _draw_profiles(column: Any, profiles: Sequence[tuple[Array, Array]], names: Sequence[str], title: str) -> None:
    """Draw f above and |v| f below, with dots for the first profile, which is of the particles."""
    for power, axes in enumerate(column):
        for index, ((speeds, f), name) in enumerate(zip(profiles, names, strict=True)):
            axes.plot(speeds, speeds**power * f, "-" if index else "k.", label=_as_typed(name))
        axes.set(xlabel="|v|", ylabel="|v| f" if power else "f", title=title)


def _as_typed(name: str) -> str:
    """Escape a name, since a legend would take $ for mathematics, and leave out one that begins with an underscore."""
    escaped = name.replace("$", r"\$")
    return f" {escaped}" if name.startswith("_") else escaped


def comparison_figures(
    runs: Sequence[Run], trajectory: Trajectory, shared: Mapping[int, Sequence[Snapshot]]
) -> dict[str, Figure]:
    """Draw up to three of the trajectory's frames. `shared` has, for each frame, every run's snapshot at its time."""
    later = list(shared)[1:]
    shown = sorted({later[max(0, round(share * len(later)) - 1)] for share in (0.25, 0.5, 1)})
    names = ["MD", *(run.path.resolve().name for run in runs)]
    window = _window_for(runs)
    planes_figure, plane_rows = panels(len(shown), 1 + len(runs), (3.0, 2.6))
    error_figure, error_rows = panels(len(shown), len(runs), (3.2, 2.6))
    radial_figure, radial_rows = panels(2, len(shown))

    for n, number in enumerate(shown):
        particles = trajectory.velocities(number)
        frames = [read_frame(snapshot.path) for snapshot in shared[number]]
        when = f"t = {trajectory.times[number]:.4g}"
        titles = [f"{name}, {when}" for name in names]
        planes = np.array([_plane_of_particles(particles, window), *(_plane_of_run(one, window) for one in frames)])
        _draw_planes(plane_rows[n], planes, titles, window, r"$\int f\,dv_z$", "magma")
        _draw_planes(error_rows[n], abs(planes[1:] - planes[0]), titles[1:], window, "absolute error", "Reds")
        profiles = [_profile_of_particles(particles, window), *(_profile_of_run(one, window) for one in frames)]
        _draw_profiles(radial_rows[:, n], profiles, names, when)
    radial_rows[0, 0].legend(fontsize="small")
    return {
        "comparison-planes.png": planes_figure,
        "comparison-errors.png": error_figure,
        "comparison-radial.png": radial_figure,
    }


def wave_figure(runs: Sequence[Run], times: Sequence[float], curves: Array, noise: float) -> dict[str, Figure]:
    """Draw the decay of a wave. `curves` has the trajectory's amplitudes, and then those of each run."""
    figure, ((axes,),) = panels(1, 1, (5.4, 3.6))
    axes.errorbar(times, curves[0], noise, fmt="k.", elinewidth=0.8, label="MD, with its noise")
    for run, curve in zip(runs, curves[1:], strict=True):
        axes.plot(times, curve, label=_as_typed(run.path.resolve().name))
    axes.set(xlabel="t", ylabel="amplitude, over its first value")
    axes.legend(fontsize="small")
    return {"comparison-wave.png": figure}
