"""What `Simulation` and `runs` ask of a distribution that evolves in memory, be it uniform or in space."""

import math
from dataclasses import replace
from typing import NoReturn, Self

from parakin.case.settings import Case
from parakin.kernels.base import Expansion, Kernel
from parakin.parallel.domain import Portion
from parakin.parallel.stop_poll import StopCheck
from parakin.simulation.diagnostics import Row
from parakin.stepping.base import Memory
from parakin.storage.snapshot import Restart, State
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_SAME_TIME = 1e-13


class Evolution:
    """One case on some ranks. Every method is collective; close it, or use it in a `with` block."""

    case: Case
    domain: Portion
    state: State
    f: Array
    kernel: Kernel
    expansion: Expansion
    floor: float
    transforms: int  # in a convolution
    is_closed = False

    @property
    def time(self) -> float:
        return self.state.time

    def rate(self, out: Array | None = None) -> Array:
        """This rank's block of the collision operator at the present f, without the onset factor."""
        raise NotImplementedError

    def counts(self) -> tuple[int, int]:
        """The convolutions and the local evaluations so far."""
        raise NotImplementedError

    def diagnostics(self) -> Row:
        """The present values of the columns of diagnostics.csv, but for wall_seconds."""
        raise NotImplementedError

    def profiles(self) -> dict[str, Array]:
        """The present values of the datasets of moments.h5. A uniform plasma has none."""
        return {}

    def watch(self, row: Row) -> None:
        """Warn of what is wrong with the present state, before any step."""
        raise NotImplementedError

    def step(self, until: float) -> Row:
        """Take one step that ends no later than `until`, and return the diagnostics. If it raises, f is unchanged."""
        raise NotImplementedError

    def saved(self) -> Restart:
        """All that a later job needs. The arrays are the solver's own, so write them before the next step."""
        raise NotImplementedError

    def interrupt_with(self, check: StopCheck) -> None:
        """Consult `check` after every evaluation of the collisions. If it raises, that step is abandoned."""
        raise NotImplementedError

    def advance(self, until: float) -> None:
        """Step until the time is exactly `until`. A time that differs from it only by round-off needs no step."""
        if self.is_closed:
            closed()
        while not math.isclose(self.time, until, rel_tol=_SAME_TIME):
            self.step(until)
        self.state.time = float(until)

    def close(self) -> None:
        self.is_closed = True
        self.domain.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _row(self, measured: Row) -> Row:
        convolutions, local = self.counts()
        counts = {"evaluations": convolutions, "local_evaluations": local}
        return {"step": self.state.step, "time": self.time, **measured, **counts}

    def _saved_with(self, memory: Memory) -> Restart:
        """`memory_of` undoes this."""
        proposal, inner = (step if step < math.inf else None for step in (memory.proposal, memory.inner_proposal))
        convolutions, local = self.counts()
        state = replace(
            self.state,
            proposal=proposal,
            inner_proposal=inner,
            history_times=list(memory.times),
            evaluations=convolutions,
            local_evaluations=local,
        )
        return Restart(state, self.f, memory.states)

    def _check_target(self, until: float) -> None:
        if self.is_closed:
            closed()
        if not self.time < until < math.inf:
            raise InputError(f"cannot step from t = {self.time:g} to {until:g}; give a later time")

    def _collision_time(self, time: float) -> float:
        onset = self.kernel.onset
        return onset.collision_time(time + self.state.onset_age) if onset else time


def memory_of(restart: Restart) -> Memory:
    state = restart.state
    steps = (state.proposal or math.inf, state.inner_proposal or math.inf)
    return Memory(*steps, tuple(state.history_times), restart.history)


def closed() -> NoReturn:
    raise InputError("this Simulation is closed; make a new one")
