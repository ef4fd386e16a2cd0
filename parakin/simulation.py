"""A distribution that evolves in memory. `running` adds the run folder."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from parakin.case_file import CaseSource, load_case
from parakin.case_kernel import case_expansion, case_kernel, check_validity, compression_temperature
from parakin.collision.operator import FORMS
from parakin.diagnostics import Row, Watch, check_resolution, measure
from parakin.distributions import Density, FromFile, Shape
from parakin.errors import InputError
from parakin.grid import Array
from parakin.kernels.file import checksum
from parakin.parallel.collective import on_root, or_world, together
from parakin.parallel.domain import Domain
from parakin.planning import check_memory
from parakin.start import file_checksum, onset_age, starting_values
from parakin.stepping import METHODS
from parakin.stepping.warm_up import compile_step
from parakin.storage.snapshot import State

_ROUND_OFF_DIP = 1e-13  # of the peak; an earlier run leaves such negative values in its snapshots


class Simulation:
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
        _restart: tuple[State, Array] | None = None,
    ) -> None:
        comm = or_world(comm)
        self.case = load_case(case, comm=comm)
        if not 1 <= threads <= 1024:
            raise InputError(f"threads is {threads}; it should be from 1 to 1024")
        self._kernel = on_root(comm, lambda: case_kernel(self.case))
        self._domain = Domain(self.case.grid, comm, self.case.scheme.order // 2)
        try:
            # BLAS would otherwise start a thread per core on every rank.
            self._domain.on_close(ThreadpoolController().limit(limits=threads, user_api="blas").restore_original_limits)
            if not ignore_memory:
                check_memory(self.case, None, comm)
            self._state, self._f = _restart or self._begin(start)
            self._set_up(threads, ignore_memory)
        except BaseException:
            self.close()
            raise

    def _begin(self, density: Density | None) -> tuple[State, Array]:
        domain, initial = self._domain, self.case.initial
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
        case, domain, state = self.case, self._domain, self._state
        self._expansion = on_root(domain.comm, lambda: case_expansion(case, self._kernel, state.temperature))
        if not ignore_memory:
            check_memory(case, self._expansion, domain.comm)
        scheme = case.filled_scheme
        # Rank 0 fills the cache of compiled code, and the others then read it.
        on_root(domain.comm, lambda: compile_step(scheme, case.time.method))
        with together(domain.comm):
            compile_step(scheme, case.time.method)
        self._operator = FORMS[scheme.form](domain, self._expansion, scheme, np.array(state.mean), state.peak, threads)
        self._operator.evaluations = state.evaluations
        with together(domain.comm):
            self._stepper = METHODS[case.time.method](self._operator, case.time.tolerance)
        self._stepper.proposal = state.proposal or math.inf
        self._watch = Watch(domain, has_h_theorem=scheme.form == "log")

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def f(self) -> Array:
        """This rank's block of f[vx, vy, vz], as a read-only view that follows the simulation."""
        view = self._f.view()
        view.flags.writeable = False
        return view

    @property
    def velocities(self) -> tuple[Array, Array, Array]:
        """The nodes of this rank's block, shaped to broadcast against `f`."""
        vx, vy, vz = np.ix_(*self._domain.nodes)
        return vx, vy, vz

    def integrate(self, values: Array) -> float:
        """h^3 times the sum over all ranks, such as integrate(vx**4 * f)."""
        return float(self._domain.sum([np.sum(values)])[0] * self._domain.cell_volume)

    def rate(self) -> Array:
        """This rank's block of the collision operator at the present f, without the onset factor."""
        rate = self._domain.zeros()
        self._operator(self._f, rate)
        return rate

    def diagnostics(self) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        row = measure(self._domain, self._f, self._operator.floor, self.case.scheme.order // 2 + 1)
        return {"step": self._state.step, "time": self.time, **row, "evaluations": self._operator.evaluations}

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics."""
        state, longest, proposal = self._state, self.case.time.step or math.inf, self._stepper.proposal
        if not state.time < until < math.inf:
            raise InputError(f"cannot step from t = {state.time:g} to {until:g}")
        target = until if until - state.time <= longest * (1 + 1e-6) else state.time + longest
        now = self._collision_time(state.time)
        span = self._collision_time(target) - now
        try:
            taken = self._stepper.advance(self._f, span) if span > 0 else span
        except BaseException:
            self._stepper.proposal = proposal  # f is unchanged, so the step can be taken again just as it was
            raise
        state.time = target if taken == span else self._physical_time(now + taken)
        state.step += 1
        row = self.diagnostics()
        self._watch(row)
        return row

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`."""
        while self.time != until:
            self.step(until)

    def close(self) -> None:
        self._domain.close()
        # Dropping the buffers now lets a study fit its next grid in memory.
        for name in ("_operator", "_stepper"):
            self.__dict__.pop(name, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _collision_time(self, time: float) -> float:
        onset = self._kernel.onset
        return onset.collision_time(time + self._state.onset_age) if onset else time

    def _physical_time(self, collision_time: float) -> float:
        onset = self._kernel.onset
        return onset.physical_time(collision_time) - self._state.onset_age if onset else collision_time

    def _saved_state(self) -> State:
        proposal = self._stepper.proposal
        return replace(
            self._state, proposal=proposal if proposal < math.inf else None, evaluations=self._operator.evaluations
        )
