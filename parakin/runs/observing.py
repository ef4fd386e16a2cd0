"""A user's `observe` function: calling it on all ranks, and checking what it returns."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.lockstep import Lockstep
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.observed_simulation import ObservedSimulation
from parakin.simulation.simulation import Simulation
from parakin.simulation.solver import Solver
from parakin.storage.observed import Observation
from parakin.storage.units import unit_in_case
from parakin.support.errors import InputError

Observe = Callable[[Simulation], Mapping[str, Any] | None]
_ROUND_OFF = 1e-9  # relative; by which the ranks' values may differ


def check_observe(observe: Any) -> None:
    """Refuse what cannot be called with a simulation."""
    try:
        inspect.signature(observe).bind("simulation")
    except TypeError:
        raise InputError("observe must be a function of one argument, the simulation") from None
    except ValueError:  # a compiled function may have no signature
        pass


class Observer:
    """Every method is collective. Close it."""

    def __init__(self, observe: Observe, solver: Solver) -> None:
        self._observe = observe
        self._solver = solver
        self._lockstep = Lockstep(solver.comm, "observe")
        self._warnings = Warnings(solver.comm)

    def close(self) -> None:
        self._lockstep.close()

    @contextmanager
    def simulation(self) -> Iterator[Simulation]:
        """The present state, for the length of the block."""
        simulation = ObservedSimulation(self._solver, self._lockstep)
        try:
            yield simulation
        finally:
            simulation.expire()

    def observation(self, simulation: Simulation) -> Observation:
        """What the function returns on rank 0. If this raises on one rank, it does on all."""
        solver = self._solver
        returned = self._lockstep.run(partial(self._observe, simulation))
        with together(solver.comm):
            own = self._checked({} if returned is None else returned)
        of_root = solver.comm.bcast(own)
        with together(solver.comm):
            _check_agreement(own, of_root, solver.comm.rank)
        if returned is None:
            self._warnings.give("observe returned nothing,", "so only the time is stored; return a dictionary")
        self._warn_of_gaps(of_root)
        return of_root

    def _checked(self, returned: Any) -> Observation:
        if not isinstance(returned, Mapping):
            raise InputError(
                f"observe returned a {type(returned).__name__}; it should return a dictionary of numbers, "
                'such as {"vx4": simulation.integrate(vx**4 * simulation.f)}'
            )
        time = self._solver.time
        row = {"time": time}
        units = {}
        for name, quantity in returned.items():
            _check_name(name)
            value, unit = _value_and_unit(quantity)
            row[name] = _number(name, value)
            if unit:
                units[name] = unit
        if row["time"] != time:
            raise InputError('observe returned "time", but that column is the time of the run; choose another name')
        return Observation(row, units | {"time": unit_in_case("s", self._solver.problem.units.is_si)})

    def _warn_of_gaps(self, observation: Observation) -> None:
        when = self._solver.problem.units.shown_time(self._solver.time)
        for name, value in observation.row.items():
            if not math.isfinite(value):
                self._warnings.give(f'observe returned no finite "{name}"', f"at t = {when}; it is stored as {value}")


def _check_name(name: Any) -> None:
    if not (isinstance(name, str) and name.isprintable() and name.strip()):
        raise InputError(f"observe returned the key {name!r}; each key should be a name, on one line")


def _value_and_unit(quantity: Any) -> tuple[Any, str]:
    """Of a pair, of one of pint's quantities, or of a bare value."""
    if isinstance(quantity, tuple) and len(quantity) == 2 and isinstance(quantity[1], str):
        return quantity
    if hasattr(quantity, "magnitude") and hasattr(quantity, "units"):
        return quantity.magnitude, f"{quantity.units:~}" or "1"
    return quantity, ""


def _number(name: str, value: Any) -> float:
    """None stands for no value, as on the ranks to which `gather` gives nothing."""
    if value is None:
        return math.nan
    if isinstance(value, list | tuple) or getattr(value, "size", 1) != 1:
        raise InputError(
            f'observe returned several values as "{name}"; give each number a name of its own, or sum them with '
            "simulation.integrate"
        )
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or np.ma.is_masked(value):
        raise InputError(
            f'observe returned a {type(value).__name__} as "{name}"; it should be a real number, '
            'or one with its unit, as in (2.5, "m s-1")'
        )
    return float(array.item())


def _check_agreement(own: Observation, of_root: Observation, rank: int) -> None:
    """A value that differs between the ranks is of one block of f, so it would change with their number."""
    for name, value in own.row.items():
        stored = of_root.row.get(name, math.nan)
        if not (math.isnan(value) or math.isclose(value, stored, rel_tol=_ROUND_OFF)):
            raise InputError(
                f'observe returned "{name}" = {value:.10g} on rank {rank}, but {stored:.10g} on rank 0. Each rank has '
                "only its block of f, so use simulation.integrate or simulation.gather; "
                "ranks other than 0 may return None"
            )
