"""What is measured at every step of a run in space, and the warnings and refusals that follow from it."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parakin.case.kernel import outside_range
from parakin.case.settings import Case
from parakin.collision.operator import Effort
from parakin.collision.survey import Survey, survey
from parakin.kernels.base import Kernel
from parakin.parallel.collective import say
from parakin.parallel.line import Line
from parakin.simulation.diagnostics import EDGE_SHARE, Row, Watch, edge_maximum, shown_time
from parakin.simulation.field_watch import check_gauss
from parakin.stepping.base import Unstable, gone_negative
from parakin.storage.snapshot import State
from parakin.support.arrays import Array
from parakin.vlasov.moments import Moments

_VISCOUS_STEP = 0.5  # collision times; such a step adds 2% to the viscosity
_NOTEWORTHY_FILTERING = 0.1  # of the wave's energy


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


def filtered_share(state: State) -> float:
    """The free energy that the filter in vx has removed, over the most that the wave has had."""
    return state.filtered / state.strongest_wave**2


def tally_filtered(comm: MPI.Intracomm, state: State, filtered: float) -> None:
    """Add what the filter has removed in a step, and say so once that matters."""
    was_slight = filtered_share(state) < _NOTEWORTHY_FILTERING
    state.filtered += filtered
    if was_slight and filtered_share(state) >= _NOTEWORTHY_FILTERING:
        say(
            comm,
            "the filter in vx is removing filaments of the wave that have mixed away. That prevents recurrence, but "
            "weakens plasma echoes; to study those, set space.filter = false",
        )


def check_viscosity(watch: Watch, state: State, step: float, collision_rate: float, second: float = 0.0) -> None:
    times = step * collision_rate
    if state.wavenumber and times > _VISCOUS_STEP and step > 3 * state.harmless_step:
        watch.warn(
            "the step adds viscosity and heat conduction of its own",
            f"({times / 2 / math.tanh(times / 2):.3g} times the true ones, at {times:.3g} collision times); "
            f"a time.step of {shown_time(_VISCOUS_STEP / collision_rate, second, 2)} or less avoids that",
        )


class LineWatch:
    def __init__(self, case: Case, kernel: Kernel, state: State, comm: MPI.Intracomm, second: float = 0.0) -> None:
        """If the user's case is in SI, `second` is one in the units of this one, and the caller watches the grid."""
        self._case, self._kernel, self._state, self._watch, self._second = case, kernel, state, Watch(comm), second

    def __call__(self, row: Row, now: Measured, before: Measured, step: float = 0.0) -> None:
        """`before` is from the start of the `step` that led to `row`."""
        when = f"at t = {shown_time(row['time'], self._second, 4)}"
        if not self._second:
            self._check_grid(when, now)
            self._watch(row, before.whole)
        if message := outside_range(self._kernel, now.moments.density, now.moments.temperature):
            self._watch.warn("in some cells", f"{when}, {message}")
        if self._case.space and self._case.space.field:
            check_gauss(self._watch, when, self._state, now.moments.density, self._case.space)
        check_viscosity(self._watch, self._state, step, before.collision_rate, self._second)

    def _check_grid(self, when: str, now: Measured) -> None:
        warn, spacing = self._watch.warn, self._case.grid.spacing
        if (edges := now.edges / now.cells.peak).max() > EDGE_SHARE:
            detail = f"in cell {edges.argmax()} {when} ({edges.max():.0e} of its peak); raise grid.length"
            warn("f reaches the edge of the box", detail)
        if (coldest := now.moments.temperatures.min(axis=1)).min() < spacing**2:
            speed = f"its thermal speed is {math.sqrt(max(coldest.min(), 0)) / spacing:.2f} of the spacing"
            warn("the grid does not resolve", f"cell {coldest.argmin()} {when}: {speed}; raise grid.points")
