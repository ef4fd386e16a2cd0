"""f(x, v) on a periodic line, by Strang's splitting into parts that each keep the total energy.

A step streams for half its length, lets the field and the collisions act, and streams again. Those two commute,
since collisions keep each cell's density and current and do not care for its frame.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parakin.case.kernel import case_expansion, case_kernel, check_validity, compression_temperature
from parakin.case.line_start import check_given_wave, starting_cells
from parakin.case.settings import Case
from parakin.case.start import file_checksum, onset_age
from parakin.collision.operator import Effort
from parakin.kernels.file import checksum
from parakin.parallel.collective import on_root, together
from parakin.parallel.layout import TRANSFORMS_PER_FUNCTION
from parakin.parallel.line import Line, line_of
from parakin.parallel.stop_poll import StopCheck
from parakin.plasma.distributions import FromFile
from parakin.simulation.cells import Cells, keeps_surplus, poll_for_stops
from parakin.simulation.diagnostics import Row, check_resolution
from parakin.simulation.engine import check_threads
from parakin.simulation.evolution import Evolution, closed
from parakin.simulation.footprint import check_memory
from parakin.simulation.line_diagnostics import (
    LineWatch,
    Measured,
    counts_over,
    measure_line,
    refuse_nonsense,
    tally_filtered,
)
from parakin.simulation.start_waves import Carrier, start_waves
from parakin.simulation.wave_watch import WaveWatch
from parakin.stepping.base import Unstable
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.field import MAX_RADIANS, field_of, gauss_error, oscillate, wave_size
from parakin.vlasov.filaments import FilamentFilter
from parakin.vlasov.moments import Moments
from parakin.vlasov.step_length import (
    Waves,
    harmless_step,
    kept_or_rounded,
    step_towards,
    strongest_wavenumber,
    wanted_step,
)
from parakin.vlasov.streaming import Streaming


class LineSolver(Evolution):
    """`start` replaces the case's [initial] table by a function of (x, vx, vy, vz) or an array, used as it is."""

    domain: Line

    def __init__(
        self,
        case: Case,
        *,
        comm: MPI.Intracomm,
        start: Any = None,
        threads: int = 1,
        ignore_memory: bool = False,
        restart: Restart | None = None,
        second: float = 0.0,
        points_key: str = "grid.points",
    ) -> None:
        """`second` is as for `LineWatch`, and `points_key` is the key that sets the points in the user's case."""
        assert case.space
        self._second = second
        self._points_key = points_key
        check_threads(threads)
        self.case, self._space, self.kernel = case, case.space, on_root(comm, lambda: case_kernel(case))
        if not ignore_memory:
            check_memory(case, None, comm)
        self.domain = line_of(case.space, case.grid, comm, case.scheme.order // 2, threads)
        try:
            self._set_up(restart or self._begin(start), ignore_memory)
        except BaseException:
            self.close()
            raise

    def _begin(self, start: Any) -> Restart:
        line, initial = self.domain, self.case.initial
        f = starting_cells(self.case, line, start)
        moments, (peak,) = Moments.of(line, f), line.max([f.max(initial=0)])
        moments.refuse_empty(InputError, "the start", "give each cell a plasma that the grid resolves")
        if start is not None or isinstance(initial, FromFile):
            check_given_wave(moments.ripples(), line)
        if line.cells.start == 0 and not self._second:
            check_resolution(line.velocity, f[0])
        if trained := self.kernel.coupling:
            on_root(line.comm, lambda: check_validity(self.kernel, *_furthest_from(trained, moments)))
        temperature, mean = compression_temperature(moments.temperature.max()), moments.flow.mean(axis=0).tolist()
        state = State(float(peak), mean, temperature, checksum(self.kernel))
        state.electric_field = (field_of(moments.density, self._space) * self._space.field).tolist()
        state.strongest_wave = wave_size(np.array(state.electric_field), moments)
        state.bulk = list(moments.bulk)
        waves = Waves.of(moments, self._space)
        state.wavenumber = strongest_wavenumber(waves, self._space)
        state.harmless_step = harmless_step(waves, self._space)
        if isinstance(initial, FromFile) and start is None:
            path = Path(initial.file)
            state.start_checksum, state.onset_age = on_root(line.comm, lambda: (file_checksum(path), onset_age(path)))
        return Restart(state, f)

    def _set_up(self, restart: Restart, ignore_memory: bool) -> None:
        case, line, state = self.case, self.domain, restart.state
        self.state, self.f, self._field = state, restart.f, np.array(state.electric_field)
        self.kernel = self.kernel.at(*state.bulk)
        self.expansion = on_root(line.comm, lambda: case_expansion(case, self.kernel, state.temperature))
        if not ignore_memory:
            check_memory(case, self.expansion, line.comm, line.velocity.team.size)
        self._cells = Cells(case, self.expansion, line, state.peak) if case.has_collisions else None
        self.floor = case.scheme.floor * state.peak
        self.transforms = TRANSFORMS_PER_FUNCTION * self.expansion.rank * case.has_collisions
        with together(line.comm):
            self._stream, self._accelerate = Streaming(line, case.scheme.form == "log"), Acceleration(line.velocity)
            # A step writes to the second of each pair, so that a failure leaves the state as it was.
            self._next = line.zeros()
            self._surplus, self._next_surplus = (line.zeros() if keeps_surplus(case) else np.empty(0) for _ in range(2))
            if restart.history and keeps_surplus(case):
                self._surplus = restart.history[0]
        self._stream(self.f, 0.0, self._next)  # compiles, and touches the buffers
        self._earlier_counts = state.evaluations, state.local_evaluations
        self._measured = self._measure(self.f)
        self._watch = LineWatch(case, self.kernel, state, line.comm, self._second)
        self._filter = None
        if case.has_filter and state.wavenumber:
            self._filter = FilamentFilter(line, self._accelerate, state.wavenumber)
        if not state.start_waves:  # at the start, or from the snapshot of a release that did not store them
            moments = self._measured.moments
            carrier = Carrier(self._points_key, line, self.f, moments, 1.0, 1.0, self._measured.collision_rate)
            waves = start_waves([carrier], moments.density, state.wavenumber, case.has_filter)
            state.start_waves = [wave.as_record() for wave in waves]
        self._watch_wave = WaveWatch(case, state, line.comm, self._second)

    def interrupt_with(self, check: StopCheck) -> None:
        if self._cells:
            self._cells.stop_poll = poll_for_stops(self.domain, self.domain, self._cells.effort, check)

    def rate(self, out: Array | None = None) -> Array:
        if self.is_closed:
            closed()
        out = self.domain.zeros() if out is None else out
        if self._cells:
            self._cells.rate(self.f, self._measured.moments, out)
        return out

    def counts(self) -> tuple[int, int]:
        """Summed over the cells."""
        if self.is_closed:
            closed()
        return counts_over(self.domain, self._cells.effort if self._cells else Effort(), self._earlier_counts)

    def diagnostics(self) -> Row:
        field, found = self._field, self._measured
        error = gauss_error(field, found.moments.density, self._space) if self._space.field else 0.0
        return self._row(found.row((field**2).mean() / 2, error))

    def profiles(self) -> dict[str, Array]:
        profiles = self._measured.moments.by_name() | {"electric_field": self._field}
        return {name: values.copy() for name, values in profiles.items()}

    def watch(self, row: Row) -> None:
        self._watch(row, self._measured, self._measured)
        self._watch_wave(self.time)

    def step(self, until: float) -> Row:
        self._check_target(until)
        state, before = self.state, self._measured
        proposal = self.case.time.step or self._automatic_step()
        step, later = step_towards(self.time, until, proposal)
        if self._space.field and (radians := step * math.sqrt(before.moments.density.max())) > MAX_RADIANS:
            raise InputError(
                f"time.step is {radians:.2g} / omega_p, over the limit of {MAX_RADIANS:g}; check its units"
            )

        self._stream(self.f, step / 2, self._next)
        filtered = self._filter(self._next, step) if self._filter else 0.0
        field = self._within_cells(step, self._collision_time(later) - self._collision_time(self.time))
        self._stream(self._next, step / 2, self._next)
        after = self._measure(self._next)
        refuse_nonsense(before, after)

        with self.domain.stopwatch("local"):
            self.f[...] = self._next
        self._surplus, self._next_surplus = self._next_surplus, self._surplus
        self._field, self._measured = field, after
        state.electric_field = field.tolist()
        state.strongest_wave = max(state.strongest_wave, wave_size(field, after.moments))
        state.time, state.step, state.proposal = later, state.step + 1, proposal if proposal < math.inf else None
        tally_filtered(self.domain.comm, state, filtered)
        row = self.diagnostics()
        self._watch(row, after, before, step)
        self._watch_wave(self.time)
        return row

    def _within_cells(self, step: float, collision_span: float) -> Array:
        """Let the field and the collisions act on the next f. Gives the next field."""
        line, f, field = self.domain, self._next, self._field
        moments = _sound(Moments.of(line, f))
        if self._space.field:
            field, gains = oscillate(field, moments.density, moments.current, step)
            flows, nodes = moments.flow[:, 0] + gains, self.case.grid.nodes
            if not nodes[0] < flows.min() <= flows.max() < nodes[-1]:
                flow = f"to a flow of {abs(flows).max():.3g}, " * (not self._second)
                key = "species.NAME.length" if self._second else "grid.length"
                raise Unstable(
                    f"the field drives cell {abs(flows).argmax()} {flow}out of the box; start again with a longer {key}"
                )
            for cell, n in zip(f, line.cells, strict=True):
                self._accelerate(cell, moments.flow[n, 0], moments.temperatures[n, 0], gains[n])
            moments = replace(moments, flow=np.column_stack([flows, moments.flow[:, 1:]]))
        if self._cells:
            self._cells.collide(f, moments, collision_span, self._surplus, self._next_surplus)
        return field

    def _automatic_step(self) -> float:
        case, space, found, state = self.case, self._space, self._measured, self.state
        waves = Waves.of(found.moments, space)
        wanted = wanted_step(waves, space, found.collision_rate, state.harmless_step, case.time.tolerance)
        return kept_or_rounded(wanted, state.proposal, case.grid.spacing / space.spacing)

    def _measure(self, f: Array) -> Measured:
        found = measure_line(self.domain, f, self.state.peak, self.case, _sound(Moments.of(self.domain, f)))
        return replace(found, collision_rate=self._cells.fastest_rate(found.moments)) if self._cells else found

    def saved(self) -> Restart:
        (convolutions, local), history = self.counts(), (self._surplus,) * keeps_surplus(self.case)
        state = replace(
            self.state,
            history_times=[0.0] * len(history),
            evaluations=convolutions,
            local_evaluations=local,
        )
        return Restart(state, self.f, history)

    def close(self) -> None:
        super().close()
        # Dropping the buffers now lets a study fit its next grid in memory.
        for buffers in ("_cells", "_stream", "_next", "_surplus", "_next_surplus"):
            vars(self).pop(buffers, None)


def _sound(moments: Moments) -> Moments:
    moments.refuse_empty(Unstable, "the solution", "use more space.cells or grid.points")
    return moments


def _furthest_from(coupling: float, moments: Moments) -> tuple[float, float]:
    """The density and the temperature, of any cells, that are furthest from those of a kernel's training."""
    density, temperature = moments.density, moments.temperature
    furthest = abs(np.log(3 * coupling * temperature)).argmax()
    return float(density[abs(np.log(density)).argmax()]), float(temperature[furthest])
