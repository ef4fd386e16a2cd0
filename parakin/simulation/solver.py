"""A distribution that evolves in memory. `Simulation` shows it to users, and `runs` gives it a folder."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from parakin.case.kernel import case_expansion, case_kernel, check_validity, compression_temperature
from parakin.case.loading import CaseSource, load_case
from parakin.case.start import file_checksum, onset_age, starting_values
from parakin.collision.operator import FORMS
from parakin.kernels.file import checksum
from parakin.parallel.collective import on_root, or_world, together
from parakin.parallel.domain import Domain
from parakin.plasma.distributions import Density, FromFile, Shape
from parakin.simulation.diagnostics import Row, Watch, check_resolution, measure
from parakin.simulation.footprint import check_memory
from parakin.simulation.warm_up import compile_step
from parakin.stepping import METHODS
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_ROUND_OFF_DIP = 1e-13  # of the peak; an earlier run leaves such negative values in its snapshots


class Solver:
    """One case on the ranks of `comm`. Every method is collective; close it, or use it in a `with` block.

    `start` replaces the case's [initial] table by a function of (vx, vy, vz), used as it is.
    """

    def __init__(
        self,
        case: CaseSource,
        *,
        start: Density | None = None,
        threads: int = 1,
        ignore_memory: bool = False,
        comm: MPI.Intracomm | None = None,
        restart: Restart | None = None,
    ) -> None:
        comm = or_world(comm)
        self.case = load_case(case, comm=comm)
        if not 1 <= threads <= 1024:
            raise InputError(f"threads is {threads}; it should be from 1 to 1024")
        self._kernel = on_root(comm, lambda: case_kernel(self.case))
        self.domain = Domain(self.case.grid, comm, self.case.scheme.order // 2, threads)
        try:
            # BLAS would otherwise start a thread per core on every rank.
            self.domain.on_close(ThreadpoolController().limit(limits=threads, user_api="blas").restore_original_limits)
            if not ignore_memory:
                check_memory(self.case, None, comm)
            self.state, self.f = (restart.state, restart.f) if restart else self._begin(start)
            self._set_up(threads, ignore_memory)
        except BaseException:
            self.close()
            raise

    def _begin(self, density: Density | None) -> tuple[State, Array]:
        domain, initial = self.domain, self.case.initial
        f = starting_values(self.case, domain, density)
        if self.case.time.method == "implicit":
            dip, peak = domain.max([-f.min(), f.max()])
            if dip > _ROUND_OFF_DIP * peak:
                raise InputError(f'initial: min f is {-dip:.3g}, but time.method = "implicit" needs f >= 0; clip it')
            np.maximum(f, 0, out=f)
        check_resolution(domain, f)
        row = measure(domain, f, 1.0, 0)
        temperature = float(np.mean([row[f"temperature_{axis}"] for axis in "xyz"]))
        on_root(domain.comm, lambda: check_validity(self._kernel, row["mass"], temperature))
        nominal = initial.temperature if isinstance(initial, Shape) and density is None else temperature
        mean = [row[f"momentum_{axis}"] / row["mass"] for axis in "xyz"]
        state = State(row["max_f"], mean, compression_temperature(nominal), checksum(self._kernel))
        if isinstance(initial, FromFile) and density is None:
            path = Path(initial.file)
            state.start_checksum, state.onset_age = on_root(domain.comm, lambda: (file_checksum(path), onset_age(path)))
        return state, f

    def _set_up(self, threads: int, ignore_memory: bool) -> None:
        case, domain, state = self.case, self.domain, self.state
        self.expansion = on_root(domain.comm, lambda: case_expansion(case, self._kernel, state.temperature))
        if not ignore_memory:
            check_memory(case, self.expansion, domain.comm)
        scheme = case.filled_scheme
        # Rank 0 fills the cache of compiled code, and the others then read it.
        on_root(domain.comm, lambda: compile_step(scheme, case.time.method))
        with together(domain.comm):
            compile_step(scheme, case.time.method)
        self.operator = FORMS[scheme.form](domain, self.expansion, scheme, np.array(state.mean), state.peak)
        self.operator.evaluations = state.evaluations
        with together(domain.comm):
            self._stepper = METHODS[case.time.method](self.operator, case.time.tolerance)
        self._stepper.proposal = state.proposal or math.inf
        self.watch = Watch(domain, has_h_theorem=scheme.form == "log")

    @property
    def time(self) -> float:
        return self.state.time

    @property
    def floor(self) -> float:
        return self.operator.floor

    @property
    def transforms(self) -> int:
        """In one evaluation."""
        return 13 * self.expansion.rank

    def interrupt_with(self, check: Callable[[], None]) -> None:
        """Call `check` on all ranks between evaluations. If it raises, the step in hand is abandoned."""
        self.operator.between_evaluations = check

    def rate(self) -> Array:
        """This rank's block of the collision operator at the present f, without the onset factor."""
        rate = self.domain.zeros()
        self.operator(self.f, rate)
        return rate

    def diagnostics(self) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        row = measure(self.domain, self.f, self.operator.floor, self.case.scheme.order // 2 + 1)
        return {"step": self.state.step, "time": self.time, **row, "evaluations": self.operator.evaluations}

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics."""
        state, longest, proposal = self.state, self.case.time.step or math.inf, self._stepper.proposal
        if not state.time < until < math.inf:
            raise InputError(f"cannot step from t = {state.time:g} to {until:g}")
        target = until if until - state.time <= longest * (1 + 1e-6) else state.time + longest
        now = self._collision_time(state.time)
        span = self._collision_time(target) - now
        try:
            taken = self._stepper.advance(self.f, span) if span > 0 else span
        except BaseException:
            self._stepper.proposal = proposal  # f is unchanged, so the step can be taken again just as it was
            raise
        state.time = target if taken == span else self._physical_time(now + taken)
        state.step += 1
        row = self.diagnostics()
        self.watch(row)
        return row

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`."""
        while self.time != until:
            self.step(until)

    def close(self) -> None:
        self.domain.close()
        # Dropping the buffers now lets a study fit its next grid in memory.
        for name in ("operator", "_stepper"):
            self.__dict__.pop(name, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _collision_time(self, time: float) -> float:
        onset = self._kernel.onset
        return onset.collision_time(time + self.state.onset_age) if onset else time

    def _physical_time(self, collision_time: float) -> float:
        onset = self._kernel.onset
        return onset.physical_time(collision_time) - self.state.onset_age if onset else collision_time

    def saved(self) -> Restart:
        """All that a later job needs. The arrays are the solver's own, so write them before the next step."""
        proposal = self._stepper.proposal
        state = replace(
            self.state, proposal=proposal if proposal < math.inf else None, evaluations=self.operator.evaluations
        )
        return Restart(state, self.f)
