"""Finding the coefficients of f on a coarse lattice."""

from parakin.collision.coarse_lattice import CoarseLattice
from parakin.collision.coefficients import SOURCES, Coefficients, Fields
from parakin.collision.convolver import Convolver
from parakin.collision.equilibrium import Equilibrium
from parakin.kernels.base import Expansion
from parakin.support.arrays import Array


class CoarseConvolver:
    """Serves as a `Convolver` of f's own grid does. `on_lattice` does the work, on the ranks that have one.

    Only what departs from the Maxwellian is convolved for the drag, so that is an equilibrium on any lattice.
    """

    def __init__(self, lattice: CoarseLattice, expansion: Expansion, weigh_nearest_pairs: bool) -> None:
        self.lattice = lattice
        self.on_lattice = None
        if lattice.domain:
            self.on_lattice = Convolver(lattice.domain, expansion, weigh_nearest_pairs, lattice.ratio)
        self._sources = Fields(len(SOURCES), lattice.fine.shape)

    def new_coefficients(self) -> Coefficients:
        return self.lattice.new_coefficients()

    def sources_for(self, out: Fields) -> Fields:
        return self._sources

    def room_for_sources(self) -> Fields:
        return self._sources

    def shared_sources(self, sources: Fields, plasma: Equilibrium) -> Array:
        """F and w on the lattice, as a new array [source, vx, vy, vz]."""
        return self.lattice.with_slope(self.lattice.restrict(sources, plasma.slope), plasma.slope)

    def find(self, plasma: Equilibrium, out: Coefficients) -> None:
        """Find B and A from F and w."""
        restricted = self.lattice.restrict(self._sources, plasma.slope)
        found = None
        if self.on_lattice:
            found = self.on_lattice.new_coefficients()
            self.on_lattice.sources_for(found).values[: len(SOURCES)] = restricted
            self.on_lattice.find(plasma, found)
        self.lattice.interpolate(found.values if found else None, plasma.slope, out)
