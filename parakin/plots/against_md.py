"""A run from one of the paper's starts, drawn over the shipped summary of molecular dynamics (MD)."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

from parakin.case.settings import Case
from parakin.md.fidelity import Lattice, fidelity_error, is_same_start
from parakin.md.summary import Summary, read_summary
from parakin.plots.canvas import Drawing, coloured_by_time, panels
from parakin.plots.view import RunView
from parakin.runs.folder import read_run
from parakin.support import shipped
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log

_PIXELS = 97  # along each side of a plane
_DEGREE = 7  # of the splines between the centres of the Gaussians; cubic ones would lower the peaks by 3%
_CONTOURS = np.array([0.1, 0.4, 0.7, 0.9])  # as shares of the peak of MD


def md_figures(view: RunView, folder: Path) -> dict[str, Drawing]:
    """For a uniform run that relaxes from the start of a shipped summary, and shares a later time with it."""
    if view.labels.in_si:
        return {}
    try:
        case = read_run(folder).case
    except InputError as error:
        log.info(f"any comparison with molecular dynamics is not drawn: {error}")
        return {}
    found = AgainstMD.of(view, case)
    return {"against-md.png": found.figure()} if found else {}


@dataclass(frozen=True)
class AgainstMD:
    """Both sides are smoothed by the same Gaussians, since particles have no f of their own."""

    summary: Summary
    frames: list[int]  # of the summary, which the run shares
    run_means: Array  # [shared frame, Gaussian]
    kernel_name: str

    @classmethod
    def of(cls, view: RunView, case: Case) -> Self | None:
        path = shipped.md_summaries().get(case.initial.type)
        if not path or case.terms or case.applied or not math.isclose(getattr(case.initial, "mass", 1.0), 1.0):
            return None
        summary = read_summary(path)
        whole = [frame for frame in view.species[0].frames if not frame.planes]
        pairs = itertools.product(enumerate(summary.times), whole)
        shared = {n: frame for (n, time), frame in pairs if math.isclose(frame.f.time, time)}
        if 0 not in shared or len(shared) < 2:
            return None
        means = np.array([summary.lattice.of_planes(frame.f.planes(), frame.velocities) for frame in shared.values()])
        if not is_same_start(means[0], summary.means[0]):
            return None
        return cls(summary, list(shared), means, Path(getattr(case.kernel, "file", "Landau")).stem)

    @property
    def error(self) -> float:
        return fidelity_error(self.run_means, self.summary.means[self.frames])

    def figure(self) -> Figure:
        lattice = self.summary.lattice
        times = self.summary.times[self.frames]
        run = _densities(self.run_means, lattice)
        md = _densities(self.summary.means[self.frames], lattice)
        shown = sorted({0, (len(times) - 1) // 2, len(times) - 1})
        figure, (row,) = panels(1, len(shown) + 1, (3.3, 3.6))
        for axes, n in zip(row, shown, strict=False):
            _draw_plane(axes, lattice, run[n], md[n])
            axes.set_title(f"t = {times[n]:g}")
        _draw_diagonal(row[-1], lattice, times, run, md)
        figure.suptitle(
            f"Kernel {self.kernel_name} (colours, lines) against molecular dynamics of {self.summary.particles:,} "
            f"particles (white contours, dots)\nThe changes of their smoothed f differ by {self.error:.1%}",
            fontsize="medium",
            parse_math=False,
        )
        return figure


def _densities(means: Array, lattice: Lattice) -> Array:
    """The smoothed f, as [time, vx, vy, vz], from the means of the Gaussians."""
    shape = [len(centres) for centres in lattice.centres]
    return means.reshape(-1, *shape) / (2 * np.pi * lattice.width**2) ** 1.5


def _refined(centres: Array) -> tuple[Array, Array]:
    """Points that are close enough for a smooth picture, and the matrix that interpolates to them."""
    pixels = np.linspace(centres[0], centres[-1], _PIXELS)
    return pixels, make_interp_spline(centres, np.eye(len(centres)), k=_DEGREE)(pixels)


def _draw_plane(axes: Any, lattice: Lattice, run: Array, md: Array) -> None:
    """Draw the integrals over vz: that of the run in colours, and the contours of both at the same levels."""
    centres = lattice.centres[0]
    pixels, refinement = _refined(centres)
    run_plane, md_plane = (refinement @ np.trapezoid(f, centres) @ refinement.T for f in (run, md))
    levels = _CONTOURS * md_plane.max()
    axes.pcolormesh(pixels, pixels, run_plane.T, vmin=0, vmax=1.15 * md_plane.max(), cmap="magma", shading="gouraud")
    axes.contour(pixels, pixels, run_plane.T, levels, colors="black", linewidths=1.6)
    axes.contour(pixels, pixels, md_plane.T, levels, colors="white", linewidths=0.9, linestyles="dashed")
    axes.set(xlabel="vx", ylabel="vy", aspect=1)


def _draw_diagonal(axes: Any, lattice: Lattice, times: Array, run: Array, md: Array) -> None:
    centres = lattice.centres[0]
    pixels, refinement = _refined(centres)
    for n, colour in coloured_by_time(range(len(times))):
        curve = np.einsum("pi,pj,pk,ijk->p", refinement, refinement, refinement, run[n], optimize=True)
        axes.plot(pixels, curve, color=colour, label=f"t = {times[n]:g}")
        axes.plot(centres, np.einsum("iii->i", md[n]), "o", color=colour, markersize=4)
    axes.set(xlabel="vx = vy = vz", ylabel="smoothed f", title="along the diagonal")
    axes.legend(fontsize="x-small", loc="upper left")
