"""What the solvers of several species share, be they uniform or in space: their set-up, and their boxes."""

import numpy as np
from mpi4py import MPI

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import stack_of, starting_lengths, tolerance_of
from parakin.case.start import start_checksum
from parakin.collision.operator import Effort
from parakin.parallel.collective import on_root, say
from parakin.parallel.stack import AnyStack
from parakin.simulation import regridding
from parakin.simulation.diagnostics import Row, Watch
from parakin.simulation.engine import check_threads, discretisation
from parakin.simulation.evolution import Evolution
from parakin.simulation.footprint import check_memory
from parakin.simulation.species_diagnostics import Census
from parakin.simulation.species_start import starting_blocks
from parakin.simulation.species_watch import watch_species
from parakin.simulation.warm_up import compile_together
from parakin.species.exchange import Fluids
from parakin.species.mixture import SUPPLY_SCALE, Mixture
from parakin.species.stepping import Corrector
from parakin.stepping.base import Memory
from parakin.storage.snapshot import Restart, State


class SpeciesEvolution(Evolution):
    case: SpeciesCase
    domain: AnyStack
    _census: Census

    def __init__(
        self,
        case: SpeciesCase,
        *,
        comm: MPI.Intracomm,
        threads: int = 1,
        ignore_memory: bool = False,
        restart: Restart | None = None,
    ) -> None:
        check_threads(threads)
        self.case, self._plasma, self._scheme = case, case.composition, discretisation(case)
        self._effort, self._watch, self.floor = Effort(), Watch(comm), 0.0
        lengths = restart.state.lengths if restart else on_root(comm, lambda: starting_lengths(case))
        if not ignore_memory:
            check_memory(case, None, comm, threads, lengths)
        self.domain = stack_of(case, lengths, comm, threads)
        try:
            restart = restart or self._begin(lengths)
            self.state, self.f = restart.state, restart.f
            self.domain.extras(self.f)[:] = SUPPLY_SCALE * np.array(self.state.supplied)
            if case.has_collisions:
                compile_together(comm, self._scheme, "adaptive")
            self._set_up(restart)
        except BaseException:
            self.close()
            raise

    def _begin(self, lengths: dict[str, float]) -> Restart:
        f = self.domain.pack(starting_blocks(self.case, self.domain, self._watch))
        files = on_root(self.domain.comm, lambda: start_checksum(self.case))
        return Restart(State(0.0, [], 0.0, "", files, lengths=lengths, supplied=[0.0] * 4), f)

    def _set_up(self, restart: Restart) -> None:
        raise NotImplementedError

    def _corrector(self, memory: Memory) -> Corrector:
        mixture = Mixture(self._plasma, self.domain.cell, self._scheme, self._effort)
        self.transforms = mixture.potentials.transforms
        return Corrector(self.domain.cell, mixture, tolerance_of(self.case), memory)

    def diagnostics(self) -> Row:
        return self._row(self._census.row)

    def watch(self, row: Row) -> None:
        watch_species(self._watch, self.case, self._census, row["time"])

    def _have_boxes_moved(self, fluids: Fluids, until: float) -> bool:
        """Move those that should. The caller then makes anew all that rests on them."""
        stack, span = self.domain, max(until, self.case.time.end) - self.time
        if not (lengths := regridding.better_lengths(self.case, stack, self.f, self._census, fluids, span)):
            return False
        regridding.move(self.case, stack, self.f, lengths)
        moved = (f"{name} move to a box of {x:.3g} m/s" for name, x in lengths.items() if x != self.state.lengths[name])
        say(stack.comm, f"at t = {self.time:.4g} s, {', and '.join(moved)}")
        self.state.lengths = lengths
        return True

    def _saved_with(self, memory: Memory) -> Restart:
        saved = super()._saved_with(memory)
        saved.state.supplied = (self.domain.extras(self.f) / SUPPLY_SCALE).tolist()
        return saved
