"""The paper's figures of runs against molecular dynamics: vx-vy planes, absolute errors and radial profiles."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from parakin.plots.canvas import panels
from parakin.plots.profiles import over_vz, radial_profile, view_of
from parakin.runs.folder import Run, Snapshot
from parakin.storage.trajectory import Trajectory
from parakin.support.arrays import Array

_PIXELS = 61


def _smoothing(v: Array, centres: Array, width: float) -> Array:
    return np.exp(-np.minimum((centres[:, None] - v) ** 2 / (2 * width**2), 200)) / (np.sqrt(2 * np.pi) * width)


def _as_typed(name: str) -> str:
    """A legend would take $ for mathematics, and leave out a name that begins with an underscore."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def comparison_figures(
    runs: Sequence[Run], trajectory: Trajectory, shared: Mapping[int, Sequence[Snapshot]]
) -> dict[str, Figure]:
    later = list(shared)[1:]
    frames = sorted({later[max(0, round(share * len(later)) - 1)] for share in (0.25, 0.5, 1)})
    views, names = [view_of(run.snapshots, run.nodes) for run in runs], [run.path.resolve().name for run in runs]
    mean, reach = views[0].mean, views[0].reach
    # Particles and grids are smoothed alike, by enough to hide both the noise and the coarsest grid.
    width = max(0.7 * max(run.case.grid.spacing for run in runs), reach / 30)
    x, y = mean[:2, None] + np.linspace(-reach, reach, _PIXELS)
    planes_figure, plane_rows = panels(len(frames), 1 + len(runs), (3.0, 2.6))
    error_figure, error_rows = panels(len(frames), len(runs), (3.2, 2.6))
    radial_figure, radial_rows = panels(2, len(frames))

    for n, frame in enumerate(frames):
        v, title = trajectory.velocities(frame), f"t = {trajectory.times[frame]:.4g}"
        chunks = np.array_split(v, 1 + len(v) // 20000)
        planes = [sum(_smoothing(c[:, 0], x, width) @ _smoothing(c[:, 1], y, width).T for c in chunks) / len(v)]
        counts, edges = np.histogram(np.linalg.norm(v - mean, axis=1), 40, (0, reach))
        speed, density = (edges[1:] + edges[:-1]) / 2, counts / (len(v) * 4 / 3 * np.pi * np.diff(edges**3))
        curves = [(speed[counts >= 20], density[counts >= 20])]
        for run, view, snapshot in zip(runs, views, shared[frame], strict=True):
            share = over_vz(snapshot, run.nodes)
            planes.append(_smoothing(run.nodes, x, width) @ (share / share.sum()) @ _smoothing(run.nodes, y, width).T)
            speed, density = radial_profile(snapshot, run.nodes, mean, reach)
            curves.append((speed, density / view.mass))

        errors = abs(np.array(planes[1:]) - planes[0])
        for figure, row, images, labels, quantity, colours in (
            (planes_figure, plane_rows[n], np.array(planes), ["MD", *names], r"$\int f\,dv_z$", "magma"),
            (error_figure, error_rows[n], errors, names, "absolute error", "Reds"),
        ):
            for axes, values, label in zip(row, images, labels, strict=True):
                image = axes.pcolormesh(x, y, values.T, vmin=0, vmax=images.max(), cmap=colours, shading="gouraud")
                axes.set(xlabel="$v_x$", ylabel="$v_y$", aspect=1)
                axes.set_title(f"{label}, {title}", fontsize="medium", parse_math=False)
            figure.colorbar(image, ax=row, label=quantity)
        for power, axes in enumerate(radial_rows[:, n]):
            for index, ((speed, density), label) in enumerate(zip(curves, ["MD", *names], strict=True)):
                axes.plot(speed, speed**power * density, "-" if index else "k.", label=_as_typed(label))
            axes.set(xlabel="|v|", ylabel="|v| f" if power else "f", title=title)
    radial_rows[0, 0].legend(fontsize="small")
    figures = {"planes": planes_figure, "errors": error_figure, "radial": radial_figure}
    return {f"comparison-{name}.png": figure for name, figure in figures.items()}


def wave_figure(runs: Sequence[Run], times: Sequence[float], curves: Array, noise: float) -> dict[str, Figure]:
    """`curves` has the trajectory's amplitudes, and then those of each run."""
    figure, ((axes,),) = panels(1, 1, (5.4, 3.6))
    axes.errorbar(times, curves[0], noise, fmt="k.", elinewidth=0.8, label="MD, with its noise")
    for run, curve in zip(runs, curves[1:], strict=True):
        axes.plot(times, curve, label=_as_typed(run.path.resolve().name))
    axes.set(xlabel="t", ylabel="amplitude, over its first value")
    axes.legend(fontsize="small")
    return {"comparison-wave.png": figure}
