"""The solver: species x cells x velocities, evolving in memory.

One step fits the boxes and the coarse lattice to f, lets the time scheme try a new state, measures and judges that, and
only then keeps it. The time scheme is `Uniform` for one cell, and `Splitting` or `Imex` in space.

Throughout the solver, `a` and `b` are the numbers of species, and `n` is that of a cell.
"""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

from mpi4py import MPI

from parakin.case.loading import CaseSource, load_case
from parakin.case.problem import Problem
from parakin.case.species import require_end
from parakin.case.starting_boxes import starting_boxes
from parakin.case.starts import callers_starts
from parakin.kernels.base import Expansion
from parakin.parallel.collective import on_root, or_world, say
from parakin.parallel.cut import Cut
from parakin.parallel.domain import Portion
from parakin.parallel.phase_space import PhaseSpace
from parakin.parallel.stop_poll import StopCheck
from parakin.plasma.box import Box
from parakin.plasma.fluids import Fluids
from parakin.simulation import following, moving, reach, regridding
from parakin.simulation.accounts import Origin, Tallies
from parakin.simulation.beginning import first_state, origin_of
from parakin.simulation.coarsening import Coarsening
from parakin.simulation.diagnostics import Row, columns_of, profiles_of
from parakin.simulation.footprint import Form, check_growth, check_memory, check_state_fits
from parakin.simulation.fusion_rates import FusionRates
from parakin.simulation.grid_watch import Warnings, why_lost
from parakin.simulation.measuring import Measurement
from parakin.simulation.relativity import check_speeds
from parakin.simulation.saving import Resumable, as_restart, from_restart, stored_cut
from parakin.simulation.start_waves import start_waves
from parakin.simulation.time_schemes import new_time_scheme, steps_in_words, wants_imex
from parakin.simulation.watch import Watch
from parakin.stepping.base import Unstable, refuse_negative
from parakin.stepping.cell_solver import Integration
from parakin.stepping.clock import CollisionClock
from parakin.stepping.time_scheme import Carryover, Setup, Step, TimeScheme
from parakin.storage.snapshot import Restart
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.support.team import check_threads
from parakin.terms.equation import Effort
from parakin.terms.physics import Physics
from parakin.terms.state import State
from parakin.vlasov.field import wave_size
from parakin.vlasov.step_length import Tuning

_SAME_TIME = 1e-13


class Solver:
    """One case on some ranks. Every method is collective; close it, or use it in a `with` block.

    `start` replaces the case's start, as for `Simulation`. A `restart` carries on an earlier run instead.
    """

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Any = None,
        restart: Restart | None = None,
        threads: int = 1,
        ignore_memory: bool = False,
        comm: MPI.Intracomm | None = None,
    ) -> None:
        self.comm = or_world(comm)
        self.case = load_case(case, comm=self.comm)
        require_end(self.case)
        check_threads(threads)
        self.problem = on_root(self.comm, lambda: Problem.of(self.case))
        if restart:
            cut = stored_cut(self.problem, restart.state, self.comm.size)
            on_root(self.comm, lambda: self.problem.check_kernel_covers(cut.whole.boxes))
        else:
            cut = self.problem.cut(on_root(self.comm, lambda: starting_boxes(self.problem)), self.comm.size)
        if not ignore_memory:
            check_state_fits(self.problem, cut, self.comm)
        self._fitters = on_root(self.comm, lambda: following.fitters_of(self.problem))
        self._threads = threads
        self._ignore_memory = ignore_memory
        self.phase_space = PhaseSpace(cut, self.comm, threads)  # what f reaches
        self.whole = PhaseSpace(cut.whole, self.comm) if cut.is_narrowed else self.phase_space
        self.whole_start: list[Array] | None = None  # if the state has only part of it, until the first step
        self.effort = Effort()
        self._warnings = Warnings(self.comm)
        self._stop_check: StopCheck | None = None
        self._time_scheme: TimeScheme | None = None
        self._exact: tuple[TimeScheme, PhaseSpace] | None = None  # see `rate`
        try:
            resumable = from_restart(self.problem, self.phase_space, restart) if restart else self._begin(start)
            self._take_kernel(resumable)
            self._go_on_from(resumable)
        except BaseException:
            self.close()
            raise

    # Setting up

    def _begin(self, start: Any) -> Resumable:
        callers = callers_starts(self.problem, start)
        state = first_state(self.problem, self.phase_space, callers, self._warnings)
        return Resumable(state, origin_of(self.problem, self.phase_space, state, callers), Tallies())

    def _take_kernel(self, resumable: Resumable) -> None:
        """Rank 0 expands a lone species' kernel for the plasma of the start, and broadcasts it."""
        origin = resumable.origin
        self.kernel = self.problem.kernel
        if not self.kernel:
            self.physics = self._physics_of(origin, None)
            self._clock = CollisionClock(None, 1.0, 0.0, self.physics.is_driven)
            return
        kernel = self.kernel = replace(self.kernel, in_own_units=self.kernel.in_own_units.at(*origin.bulk))
        expansion = on_root(self.comm, lambda: kernel.expansion(origin.compression_temperature))
        self.physics = self._physics_of(origin, expansion)
        onset = kernel.in_own_units.onset
        self._clock = CollisionClock(onset, kernel.units.time, origin.onset_age, self.physics.is_driven)

    def _physics_of(self, origin: Origin, expansion: Expansion | None) -> Physics:
        physics = self.problem.physics(expansion)
        return physics.without_gyration() if origin.is_symmetric else physics

    def _go_on_from(self, resumable: Resumable) -> None:
        self.state = resumable.state
        self.origin = resumable.origin
        self.tallies = resumable.tallies
        self._integration = self._integration_for(resumable.carryover)
        self._coarsening = Coarsening(self.problem, self._integration.tolerance, self._warnings)
        ratio = resumable.coarsening
        is_start = not (self.tallies.steps or self.phase_space.cut.is_narrowed)
        if is_start or not ratio:
            now = self.measure()
            if is_start:
                self._narrow(reach.first_cut(self.phase_space, self.state.f, now))
            ratio = self._coarsening.ratio_for(self.phase_space, self.state.f, now.moments, ratio or 1)
        self.physics = replace(self.physics, coarsening=self._coarsening.given or ratio)
        self._is_imex = False
        if self.case.space and self._wants_imex(self.measure()):
            self._is_imex = True
            self._say_which_steps()
        if not self._ignore_memory:
            check_memory(self.problem, self.physics, self.phase_space.cut, self.comm, self._threads, self._is_imex)
        self._make_time_scheme(resumable.carryover)
        if self.case.space:
            self._note_wave_size()
            if not self.origin.waves:  # at the start, or from the snapshot of a release that did not store them
                waves = start_waves(self.physics, self.phase_space, self.state, self._now, self.origin.wavenumber)
                self.origin = replace(self.origin, waves=waves)
        self._columns = columns_of(self.problem, self.physics)
        self._fusion = FusionRates(self.problem, self.phase_space, self._warnings)
        if not self.tallies.steps:
            self._fusion.check_start(self.state.f, self._now)
        self._watch = Watch(self.problem, self.physics, self.origin, self.tallies, self._warnings)
        self._watch.check_coming_step(self._now, min(self.case.output_interval, self.case.time.end))

    def _narrow(self, cut: Cut) -> None:
        """Keep only the part of the start that it reaches."""
        if cut != self.phase_space.cut:
            self.whole = PhaseSpace(cut.whole, self.comm)
            self.whole_start = self.state.f
            self.phase_space.move_to(cut)
            self.state = replace(self.state, f=reach.carried(self.state.f, self.whole.lines, self.phase_space.lines))

    def _integration_for(self, carryover: Carryover) -> Integration:
        start: Fluids = self.kernel.fluids(*self.origin.bulk) if self.kernel else self.problem.fluids
        integration = self.problem.integration(self.physics, start)
        is_paper_run = not (self.case.space or self.problem.units.is_si or self.physics.is_driven)
        if is_paper_run and integration.method == "adaptive" and carryover.proposal < math.inf and not carryover.times:
            # In release 0.1.0, "adaptive" was this method. A run keeps the method that it began with.
            say(self.comm, 'this run began with what is now time.method = "chebyshev", and goes on with it')
            return replace(integration, method="chebyshev")
        return integration

    def _make_time_scheme(self, carryover: Carryover) -> None:
        """Make all that rests on the present boxes."""
        self._drop_time_schemes()  # so that the old buffers go first
        setup = self._setup(self.physics, self.phase_space, self._integration)
        self._time_scheme = new_time_scheme(setup, self._tuning, self.state, carryover, self._is_imex)
        if self._stop_check:
            self._time_scheme.interrupt_with(self._stop_check)
        self._now = self.measure()

    @property
    def _tuning(self) -> Tuning:
        origin = self.origin
        return Tuning(origin.wavenumber, self.case.has_filter, origin.smearing_step, self.case.time.tolerance)

    def _wants_imex(self, now: Measurement) -> bool:
        return wants_imex(self.physics, self._integration, self._tuning, self.phase_space, now)

    def _choose_steps(self) -> None:
        """Change between the two kinds of step in space, if the plasma now calls for the other."""
        if self._wants_imex(self._now) == self._is_imex:
            return
        self._check_growth(Form(self.physics, self.phase_space.cut, not self._is_imex))
        self._is_imex = not self._is_imex
        self._say_which_steps()
        self._make_time_scheme(Carryover())

    def _say_which_steps(self) -> None:
        kind = steps_in_words(self._is_imex)
        say(self.comm, f"from t = {self.problem.units.shown_time(self.time)}, the steps are {kind}")

    def _setup(self, physics: Physics, phase_space: PhaseSpace, integration: Integration) -> Setup:
        return Setup(physics, phase_space, self.problem.names, integration, self._clock, self.effort, self.origin.peak)

    # Stepping

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics. If it raises, time stands."""
        self._check_open()
        if not self.time < _as_time(until) < math.inf:
            raise InputError(f"cannot step from t = {self.time:g} to {until:g}; give a later time")
        self._watch.check_coming_step(self._now, until - self.time)
        self.whole_start = None
        if self.case.space:
            self._choose_steps()
        has_moved = self._move_boxes(until)
        checks_ratio = has_moved or self._coarsening.is_due(self.tallies.steps)
        self._refit(reach.excess_at_edges(self.phase_space, self.state.f, self._now), checks_ratio)
        step, after = self._attempt(until)
        before = self._now
        try:
            self._refuse_nonsense(before, after)
        except Unstable:
            self.time_scheme.reject()
            raise
        self._keep(step, after)
        self._watch.check_step(before, after, step, self.time_scheme.entropy_fall(before.surveys, after.surveys))
        check_speeds(self._warnings, self.phase_space, self.state.f, after)
        # In space the rates of fusion may cost as much as the step, so they are found only where a span ends.
        return self.diagnostics(with_fusion=not self.case.space or self.time == until)

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`. A time that differs from it only by round-off needs no step."""
        self._check_open()
        while not math.isclose(self.time, _as_time(until), rel_tol=_SAME_TIME):
            self.step(until)
        self.state.time = float(until)

    def interrupt_with(self, check: StopCheck) -> None:
        """Consult `check` after every evaluation. If it raises, that step is abandoned."""
        self._stop_check = check
        self.time_scheme.interrupt_with(check)

    def _move_boxes(self, until: float) -> bool:
        """Move the boxes that follow their species, if any should. Returns whether it did."""
        time_left = max(until, self.case.time.end) - self.time
        boxes = regridding.better_cubes(self.phase_space, self.state.f, self._now, time_left)
        boxes |= following.followed_boxes(self._fitters, self.phase_space, self.state.f, self._now, self.tallies.steps)
        if not boxes:
            return False
        cut = moving.moved_cut(self.phase_space.cut, boxes)
        if self.kernel and (fault := on_root(self.comm, partial(self.kernel.too_short_for, cut.boxes[0]))):
            raise Unstable(f"the box must grow, but {fault}, and start a new run")
        self._check_growth(Form(self.physics, cut, self._is_imex))
        carryover = replace(self.time_scheme.carryover, times=(), arrays=())  # those were on the old boxes
        moving.move(self.problem, self.phase_space, self.state, cut)
        self._make_time_scheme(carryover)
        return True

    def _refit(self, excess: Array, checks_ratio: bool) -> None:
        """Widen the cubes of the species with an `excess` at their edges, and take the ratio that f now allows."""
        cut = reach.wider_cut(self.phase_space.cut, excess)
        ratio = self.physics.coarsening
        if checks_ratio:
            ratio = self._coarsening.ratio_for(self.phase_space, self.state.f, self._now.moments, ratio)
        if (cut, ratio) == (self.phase_space.cut, self.physics.coarsening):
            return
        physics = replace(self.physics, coarsening=ratio)
        self._check_growth(Form(physics, cut, self._is_imex))
        if ratio != self.physics.coarsening:
            say(self.comm, f"from t = {self.problem.units.shown_time(self.time)}, the coarsening is {ratio}")
        self.physics = physics
        carryover = self.time_scheme.carryover
        self._drop_time_schemes()
        old = self.phase_space.lines
        is_wider = cut != self.phase_space.cut
        self.phase_space.move_to(cut)
        if is_wider:
            new = self.phase_space.lines
            self.state = replace(self.state, f=reach.carried(self.state.f, old, new))
            carryover = replace(carryover, arrays=tuple(reach.carried(f, old, new) for f in carryover.arrays))
        self._make_time_scheme(carryover)

    def _check_growth(self, new: Form) -> None:
        if not self._ignore_memory:
            old = Form(self.physics, self.phase_space.cut, self._is_imex)
            check_growth(self.problem, old, new, self.comm, self._threads)

    def _attempt(self, until: float) -> tuple[Step, Measurement]:
        """Try a step, and again on wider cubes if it has run into the edge of one."""
        while True:
            step = self.time_scheme.attempt(self.state, self._now.moments, until)
            after = self.measure(step.state)
            excess = reach.excess_at_edges(self.phase_space, step.state.f, after)
            if not reach.has_overrun(excess):
                return step, after
            del step  # and with it the old buffers
            self.time_scheme.reject()
            self._refit(excess, checks_ratio=False)

    def _refuse_nonsense(self, before: Measurement, after: Measurement) -> None:
        if lost := why_lost(after):
            raise Unstable(lost)
        if self.case.space:  # in one cell, the integrator has made these checks
            for a, own in after.species.items():
                own.moments.refuse_empty(
                    Unstable, self.problem.names[a].solution, "use more space.cells or grid.points"
                )
            refuse_negative(before.surveys, after.surveys, "use more grid.points, or stronger collisions")

    def _keep(self, step: Step, measured: Measurement) -> None:
        """Make a step's state the present one. The arrays of f stay the same objects, since users view them."""
        self.time_scheme.accept()
        with self.phase_space.stopwatch("local"):
            for a in self.problem.plasma.moving:
                self.state.f[a][...] = step.state.f[a]
        self.state = replace(step.state, f=self.state.f)
        self._now = measured
        self.tallies.steps += 1
        self.tallies.filtered += step.filtered
        self.tallies.momentum_correction += step.momentum_correction
        if self.case.space:
            self._note_wave_size()

    def _note_wave_size(self) -> None:
        size = wave_size(self.problem.plasma, self._now.moments, self.state.field)
        self.tallies.strongest_wave = max(self.tallies.strongest_wave, size)

    # Reading

    @property
    def time(self) -> float:
        return self.state.time

    @property
    def time_scheme(self) -> TimeScheme:
        self._check_open()
        assert self._time_scheme
        return self._time_scheme

    @property
    def portions(self) -> dict[str, Portion]:
        """This rank's share of each species in what `saved` gives, by its name."""
        phase_space = self.whole if self.whole_start else self.phase_space
        return dict(zip(self.problem.plasma.names, phase_space.portions, strict=True))

    @property
    def whole_boxes(self) -> dict[str, Box]:
        return dict(zip(self.problem.plasma.names, self.phase_space.cut.whole.boxes, strict=True))

    @property
    def floor(self) -> float:
        return self.case.scheme.floor * self.origin.peak

    def measure(self, state: State | None = None) -> Measurement:
        """Measure a state; by default the present one."""
        peak = self.origin.peak if self.physics.is_isolated else 0.0
        return Measurement.of(self.problem, self.phase_space, state or self.state, peak)

    def rate(self) -> list[Array]:
        """Each species' df/dt from the terms in its cells, at the present f and without any onset.

        An automatic coarsening answers for the error of f, and not for that of its rate, so here it does not apply.
        """
        rates = self.phase_space.zeros()
        scheme = self.time_scheme
        if self.physics.coarsening > 1 and not self._coarsening.given:
            scheme = self._scheme_without_coarsening()
        scheme.rate(self.state, rates)
        return rates

    def _scheme_without_coarsening(self) -> TimeScheme:
        if not self._exact:
            physics = replace(self.physics, coarsening=1)
            phase_space = PhaseSpace(self.phase_space.cut, self.comm, self._threads)
            with_fewest_buffers = self._setup(physics, phase_space, replace(self._integration, method="euler"))
            with ExitStack() as if_it_fails:
                if_it_fails.enter_context(phase_space)
                scheme = new_time_scheme(with_fewest_buffers, self._tuning, self.state, Carryover(), is_imex=False)
                self._exact = scheme, phase_space
                if_it_fails.pop_all()
        return self._exact[0]

    def counts(self) -> tuple[int, int]:
        """The convolutions and the local evaluations so far, summed over the cells."""
        self._check_open()
        own = [self.effort.convolutions, self.effort.local_evaluations]
        convolutions, local = self.phase_space.line.sum(own) / self.phase_space.cut.group_size
        tallies = self.tallies
        return tallies.earlier_convolutions + int(convolutions), tallies.earlier_local_evaluations + int(local)

    def diagnostics(self, with_fusion: bool = True) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        convolutions, local = self.counts()
        measured = {column.name: float(column.formula(self._now)) for column in self._columns}
        measured |= self._fusion.row(self.state.f, self._now) if with_fusion else self._fusion.blank_row
        ratio = self.physics.coarsening
        counts = {"evaluations": convolutions, "local_evaluations": local}
        return {"step": self.tallies.steps, "time": self.time, **measured, **counts, "coarsening": ratio}

    def profiles(self) -> dict[str, Array]:
        """The present values of the datasets of moments.h5."""
        return profiles_of(self._now)

    def watch(self) -> None:
        """Warn of what is wrong with the present state, before any step."""
        self._watch.check_state(self._now)
        check_speeds(self._warnings, self.phase_space, self.state.f, self._now)

    def saved(self) -> Restart:
        """All that a later job needs. The arrays are the solver's own, so write them before the next step."""
        convolutions, local = self.counts()
        tallies = replace(self.tallies, earlier_convolutions=convolutions, earlier_local_evaluations=local)
        resumable = Resumable(self.state, self.origin, tallies, self.time_scheme.carryover, self.physics.coarsening)
        flow = self._now.moments[self.problem.plasma.moving[0]].flow.mean(axis=0)
        if self.whole_start:  # stored just as it was given; a run that resumes from it narrows it again
            resumable = replace(resumable, state=replace(self.state, f=self.whole_start), carryover=Carryover())
        return as_restart(self.problem, self.whole if self.whole_start else self.phase_space, resumable, flow)

    # Closing

    def close(self) -> None:
        self._drop_time_schemes()  # dropping the buffers now lets a study fit its next grid in memory
        self.phase_space.close()
        self.whole.close()

    def _drop_time_schemes(self) -> None:
        self._time_scheme = None
        if self._exact:
            self._exact[1].close()
            self._exact = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._time_scheme is None:
            raise InputError("this Simulation is closed; make a new one")


def _as_time(until: Any) -> float:
    if isinstance(until, str):
        raise InputError(f"until is {until[:60]!r}; only a case takes numbers with units, so give a plain number")
    return float(until)
