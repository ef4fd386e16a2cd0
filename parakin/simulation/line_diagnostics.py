"""What is measured at every step of a run in space, and the warnings and refusals that follow from it."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parakin.case.kernel import outside_range
from parakin.case.settings import Case
from parakin.collision.damping import symbol
from parakin.collision.operator import Effort
from parakin.collision.survey import Survey, survey
from parakin.kernels.base import Kernel
from parakin.parallel.line import Line
from parakin.plasma.space import Space
from parakin.simulation.diagnostics import EDGE_SHARE, Row, Watch, edge_maximum
from parakin.simulation.engine import discretisation
from parakin.stepping.base import Unstable, gone_negative
from parakin.storage.snapshot import State
from parakin.support.arrays import Array
from parakin.vlasov.field import field_of
from parakin.vlasov.moments import Moments

_NEAR_RECURRENCE = 0.75
_ERASED = 7.0  # the e-foldings by which collisions must damp a filament, for its echo not to matter
_VISCOUS_STEP = 0.5  # collision times; such a step adds 2% to the viscosity
_FIELD_ERROR = 0.05


@dataclass(frozen=True)
class Measured:
    """The same on every rank."""

    moments: Moments
    cells: Survey  # of arrays, with a value for each cell
    edges: Array  # the largest f on the outer layers of each cell's box
    collision_rate: float = 0.0  # the highest of any cell

    @property
    def whole(self) -> Survey:
        """The extremes over all cells, and the means of the rest."""
        dip, peak, *rest = self.cells
        return Survey(float(np.max(dip)), float(np.max(peak)), *(float(np.mean(values)) for values in rest))

    def row(self, field_energy: float = 0.0, gauss_error: float = 0.0) -> Row:
        moments, whole = self.moments, self.whole
        momenta, temperatures = moments.density * moments.flow.T, moments.temperatures.T
        row = {
            "mass": moments.density.mean(),
            **{f"momentum_{axis}": values.mean() for axis, values in zip("xyz", momenta, strict=True)},
            "energy": moments.energy.mean(),
            "field_energy": field_energy,
            "gauss_error": gauss_error,
            "entropy": whole.entropy,
            "min_f": -whole.dip,
            "max_f": whole.peak,
            "edge_f": self.edges.max(),
            "negative_mass": abs(whole.negative_mass),
            **{f"temperature_{axis}": values.mean() for axis, values in zip("xyz", temperatures, strict=True)},
        }
        return {name: float(value) for name, value in row.items()}


def measure_line(line: Line, f: Array, peak: float, case: Case, moments: Moments) -> Measured:
    domain, scheme = line.velocity, case.scheme
    layers = 1 + scheme.order // 2 * case.has_collisions
    with line.stopwatch("local"):
        edges = domain.max([edge_maximum(domain, cell, layers) for cell in f])
        surveys = np.reshape([survey(domain, cell, peak, scheme.floor) for cell in f], (len(f), len(Survey._fields)))
    edges, *columns = line.gather(np.column_stack([edges, surveys])).T
    return Measured(moments, Survey(*columns), edges)


def counts_over(line: Line, effort: Effort, earlier: tuple[int, int]) -> tuple[int, int]:
    """The convolutions and local evaluations of all groups, with those of earlier jobs."""
    convolutions, local = earlier + line.sum([effort.convolutions, effort.local_evaluations]) / line.velocity.comm.size
    return int(convolutions), int(local)


def refuse_nonsense(before: Measured, after: Measured) -> None:
    if found := gone_negative(before.whole, after.whole):
        raise Unstable(f"the solution went unstable ({found}); use more grid.points, or stronger collisions")


def check_gauss(watch: Watch, when: str, state: State, charge: Array, space: Space, shielding: float = 1.0) -> None:
    """By the field, since its slope cannot converge at a jump. A long wave of ions has only 1 / `shielding` of it."""
    misfit = np.std(np.array(state.electric_field) - field_of(charge, space)) / shielding
    if misfit > _FIELD_ERROR * (size := state.strongest_wave):
        detail = f"{when} (by {misfit / size:.0%} of the wave's size); raise space.cells, or lower time.step"
        watch.warn("the field departs from Gauss's law", detail)


def check_viscosity(watch: Watch, state: State, step: float, collision_rate: float, second: float = 0.0) -> None:
    times = step * collision_rate
    if state.wavenumber and times > _VISCOUS_STEP and step > 3 * state.harmless_step:
        watch.warn(
            "the step adds viscosity and heat conduction of its own",
            f"({times / 2 / math.tanh(times / 2):.3g} times the true ones, at {times:.3g} collision times); "
            f"a time.step of {_time(_VISCOUS_STEP / collision_rate, second, 2)} or less avoids that",
        )


def _time(time: float, second: float, digits: int) -> str:
    return f"{time / second:.{digits}g} s" if second else f"{time:.{digits}g}"


class LineWatch:
    def __init__(self, case: Case, kernel: Kernel, state: State, comm: MPI.Intracomm, second: float = 0.0) -> None:
        """If the user's case is in SI, `second` is one in the units of this one, and the caller watches the grid."""
        self._case, self._kernel, self._state, self._watch, self._second = case, kernel, state, Watch(comm), second

    def __call__(self, row: Row, now: Measured, before: Measured, step: float = 0.0) -> None:
        """`before` is from the start of the `step` that led to `row`."""
        when = f"at t = {_time(row['time'], self._second, 4)}"
        if not self._second:
            self._check_grid(when, now)
            self._watch(row, before.whole)
        if message := outside_range(self._kernel, now.moments.density, now.moments.temperature):
            self._watch.warn("in some cells", f"{when}, {message}")
        if self._case.space and self._case.space.field:
            check_gauss(self._watch, when, self._state, now.moments.density, self._case.space)
        if self._state.wavenumber:
            self._check_recurrence(row, now)
        check_viscosity(self._watch, self._state, step, before.collision_rate, self._second)

    def _check_grid(self, when: str, now: Measured) -> None:
        warn, spacing = self._watch.warn, self._case.grid.spacing
        if (edges := now.edges / now.cells.peak).max() > EDGE_SHARE:
            detail = f"in cell {edges.argmax()} {when} ({edges.max():.0e} of its peak); raise grid.length"
            warn("f reaches the edge of the box", detail)
        if (coldest := now.moments.temperatures.min(axis=1)).min() < spacing**2:
            speed = f"its thermal speed is {math.sqrt(max(coldest.min(), 0)) / spacing:.2f} of the spacing"
            warn("the grid does not resolve", f"cell {coldest.argmin()} {when}: {speed}; raise grid.points")

    def _check_recurrence(self, row: Row, now: Measured) -> None:
        """A wave winds up as exp(-i k vx t), and is back in phase on every node at t = 2 pi / (k h)."""
        spacing = self._case.grid.spacing
        recurs = 2 * math.pi / (self._state.wavenumber * spacing)
        # Collisions diffuse it as the stencils do, at a wavenumber in vx that rises to pi / h and falls again.
        diffusion = now.collision_rate * now.moments.temperature.mean()
        damping = diffusion * symbol(discretisation(self._case)).mean() / spacing**2 * recurs
        if damping < _ERASED and max(row["time"], self._case.time.end) > _NEAR_RECURRENCE * recurs:
            whole, near = (_time(share * recurs, self._second, 3) for share in (1, _NEAR_RECURRENCE))
            self._watch.warn(
                "the run nears its recurrence time",
                f"of {whole}, when the velocity grid brings back a wave that has mixed away; collisions are too "
                f"weak to prevent that, so raise grid.points, or end before t = {near}",
            )
