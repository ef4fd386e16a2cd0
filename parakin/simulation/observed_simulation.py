"""The `Simulation` that a run hands to a user's `observe` function."""

from contextlib import AbstractContextManager
from typing import NoReturn

from parakin.parallel.collective import guarded
from parakin.parallel.lockstep import Lockstep
from parakin.simulation.simulation import Simulation
from parakin.simulation.solver import Solver
from parakin.support.arrays import Array
from parakin.support.errors import InputError


class ObservedSimulation(Simulation):
    """A run's state at one output time. It can be read but not changed, and only until `expire` is called."""

    def __init__(self, solver: Solver, lockstep: Lockstep) -> None:
        """Collective."""
        self._lockstep = lockstep
        self._has_expired = False
        self._show(solver)

    def expire(self) -> None:
        """The run goes on, so let go of any copy of f."""
        self._has_expired = True
        self._whole.f = []

    @property
    def f(self) -> Array:
        """A read-only copy of this rank's block, since the function may keep it while the run goes on."""
        return self._only_species().f

    def _check_readable(self) -> None:
        if self._has_expired:
            raise InputError("this simulation was valid only during its call of observe; keep its arrays instead")

    def _collective(self, call: str) -> AbstractContextManager[None]:
        self._check_readable()
        self._lockstep.announce(call)
        return guarded(self._comm)

    def step(self, until: float) -> NoReturn:
        _refuse("step")

    def advance(self, until: float) -> NoReturn:
        _refuse("advance")

    def close(self) -> NoReturn:
        _refuse("close")


def _refuse(call: str) -> NoReturn:
    raise InputError(
        f"observe may only read the simulation, so it cannot call {call}(); to observe more often, lower "
        "output.every, and to take the steps yourself, use parakin.Simulation"
    )
