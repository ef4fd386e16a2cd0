"""The coefficients of several species, found on the coarse lattices of their boxes."""

from collections.abc import Mapping, Sequence

import numpy as np

from parakin.collision.coarse_convolver import CoarseConvolver
from parakin.collision.coefficients import Coefficients, Slope, add_drag
from parakin.collision.convolver import Convolver
from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.species.backgrounds import Background
from parakin.species.lattices import Lattice
from parakin.species.potentials import Potentials
from parakin.support.arrays import Array


class CoarsePotentials:
    """Serves as `Potentials` does, which does the work on the ranks that share the coarse lattices."""

    def __init__(self, plasma: Composition, lattices: Sequence[Lattice], convolvers: Sequence[CoarseConvolver]) -> None:
        self._coarse = {
            a: own.lattice for lattice, own in zip(lattices, convolvers, strict=True) for a in lattice.members
        }
        self._group = convolvers[0].lattice.fine
        on_lattices = [own.on_lattice for own in convolvers if own.on_lattice]
        self._potentials = Potentials(plasma, lattices, on_lattices) if on_lattices else None

    def find(
        self, sources: Sequence[Array], fluids: Fluids, out: Mapping[int, Coefficients], background: Background
    ) -> Array:
        """Set the coefficients of the species in `out`. Returns the momentum and energy that each species gains."""
        domains = {a: domain for a in out if (domain := self._coarse[a].domain)}
        found = {a: Coefficients(domain.shape) for a, domain in domains.items()}
        gains = self._potentials.find(sources, fluids, found, background) if self._potentials else None
        for a, coefficients in out.items():
            x, y, z = (fluids.flows[a] / fluids.variances[a]).tolist()
            slope = Slope(x, y, z, -1 / float(fluids.variances[a]))
            if a in found:
                add_drag(found[a].values, np.ix_(*(-along for along in slope.at(domains[a].nodes))))
            self._coarse[a].interpolate(found[a].values if a in found else None, slope, coefficients)
        return np.asarray(self._group.comm.bcast(gains))


def potentials_of(
    plasma: Composition, lattices: Sequence[Lattice], convolvers: Sequence[Convolver | CoarseConvolver]
) -> Potentials | CoarsePotentials:
    """Whichever suits the convolvers, of which each lattice has one."""
    if coarse := [own for own in convolvers if isinstance(own, CoarseConvolver)]:
        return CoarsePotentials(plasma, lattices, coarse)
    return Potentials(plasma, lattices, [own for own in convolvers if isinstance(own, Convolver)])
