"""The collision operator of one species

    df/dt = D . p,    p = A F - w B,    A = h^3 sum of omega w',    B = h^3 sum of omega F'

*Finding* the coefficients A and B takes convolutions. *Applying* them takes only stencils, and with the correction it
conserves mass, momentum and energy for any A and B. The two forms differ in how they choose the mobility w and the
field F, which are the *sources* of the convolutions.
"""

import copy
import math
from typing import Self

import numpy as np

from parakin.collision.coarse_convolver import CoarseConvolver
from parakin.collision.coarse_lattice import CoarseLattice
from parakin.collision.coefficients import SOURCES, Blend, Coefficients, Fields
from parakin.collision.convolver import Convolver, buffered_functions, takes_two_passes
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.radial_parts import along_and_across
from parakin.collision.scheme import Discretisation
from parakin.collision.settling import Settled, skip_to_the_end
from parakin.collision.share import Share
from parakin.collision.shells import Profiles
from parakin.collision.survey import Survey, survey
from parakin.collision.workspace import Workspace, ghosted_fields, ghosted_shape
from parakin.convolution import cost
from parakin.kernels.base import Expansion
from parakin.kernels.pace import collision_rate
from parakin.parallel.domain import Domain
from parakin.parallel.layout import TRANSFORMS_PER_FUNCTION
from parakin.support.arrays import Array


class Machinery:
    """All that depends only on the box, the kernel and the scheme. Any number of distributions can share it."""

    def __init__(
        self,
        domain: Domain,
        expansion: Expansion,
        scheme: Discretisation,
        brief: bool = False,
        lattice: CoarseLattice | None = None,
    ) -> None:
        """`brief` says that each operator will convolve only once or twice, so that preparing it would not pay.

        With a `lattice`, the coefficients are found on that.
        """
        self.domain = domain
        self.expansion = expansion
        self.scheme = scheme
        self.brief = brief
        self.is_coarse = lattice is not None
        self.coarsening = lattice.ratio if lattice else 1
        self.convolver: Convolver | CoarseConvolver
        if lattice:
            self.convolver = CoarseConvolver(lattice, expansion, scheme.weighs_nearest_pairs)
        else:
            self.convolver = Convolver(domain, expansion, scheme.weighs_nearest_pairs)
        self.work = Workspace(domain, scheme, self.coarsening)

    def with_own_workspace(self) -> Self:
        """For a second species in the same box, whose stencils must not overwrite those of the first."""
        other = copy.copy(self)
        other.work = Workspace(self.domain, self.scheme, self.coarsening)
        return other

    @staticmethod
    def convolver_bytes(share: Share, expansion: Expansion, sources: int, threads: int) -> int:
        """The memory of the convolver, if no convolution starts from more than this many fields."""
        layout = share.convolved
        fields = sum(term.rank for term in expansion.terms if term.radial)
        if any(term.name == "tau" for term in expansion.terms):
            fields += len(SOURCES)
        spectra = [(term.rank, term.weights.shape[2]) for term in expansion.terms]
        widest = 1 if takes_two_passes(expansion, layout) else sources  # w gives more results than F does
        transforms = cost.memory(layout, buffered_functions(expansion), spectra, widest, threads)
        return fields * layout.bytes + transforms + share.restriction_bytes

    @staticmethod
    def workspace_bytes(share: Share, scheme: Discretisation) -> int:
        scalars, vectors = ghosted_fields(scheme)
        ghosted = 8 * math.prod(ghosted_shape(share.fine.shape, scheme.halo_width))
        return (1 + scalars + 3 * vectors) * ghosted + share.interpolation_bytes


class Operator:
    """The operator of one distribution. Its floor is a share of `peak`. A subclass is a form."""

    dip_allowance: float  # how far a step may deepen the most negative value, over the tolerance times max f
    has_h_theorem = False

    def __init__(self, machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float | None = None) -> None:
        """`rate` is the collision rate, if other species add to it."""
        self.domain = machinery.domain
        self.scheme = machinery.scheme
        self.convolver = machinery.convolver
        self.work = machinery.work
        self.is_coarse = machinery.is_coarse
        self.equilibrium = equilibrium
        self.peak = peak
        self.floor = machinery.scheme.floor * peak
        if rate is None:
            rate = collision_rate(machinery.expansion, equilibrium.mass, equilibrium.temperature)
        self.collision_rate = rate
        self.velocities = self.work.table(equilibrium.velocities)
        self._carried = np.zeros(4)  # the sums of p and c . p that the correction brings about

    def evaluate(self, f: Array, coefficients: Coefficients, out: Array) -> None:
        """Find the coefficients of f, and apply them: out = df/dt."""
        with self.domain.stopwatch("local"):
            self._load(f)
            self._find(coefficients)
            self._apply(coefficients.alone, out, own=not self.is_coarse)

    def find(self, f: Array, coefficients: Coefficients) -> None:
        with self.domain.stopwatch("local"):
            self._load(f)
            self._find(coefficients)

    def apply(self, f: Array, coefficients: Blend, out: Array) -> None:
        """out = df/dt under coefficients that need not be those of f."""
        with self.domain.stopwatch("local"):
            self._load(f)
            self._apply(coefficients, out, own=False)

    def sources(self, f: Array) -> Array:
        """F and w, as a new array [source, vx, vy, vz], for a convolution that other species take part in."""
        with self.domain.stopwatch("local"):
            fields = self.convolver.room_for_sources()
            self._load(f)
            self._write_all_sources(fields)
            return self.convolver.shared_sources(fields, self.equilibrium)

    def set_gain(self, rates: Array) -> None:
        """From now on `apply` changes the integrals of v f and |v|^2 f / 2 at these rates, and not at none."""
        momentum = rates[:3]
        heat = (rates[3] - self.equilibrium.mean @ momentum) / self.equilibrium.thermal_speed
        self._carried = -np.array([*momentum, heat]) / self.domain.cell_volume

    def survey(self, f: Array) -> Survey:
        with self.domain.stopwatch("local"):
            return survey(self.domain, f, self.peak, self.scheme.floor)

    @property
    def transforms(self) -> int:
        """The transforms that each radial function takes, to find the coefficients once."""
        return TRANSFORMS_PER_FUNCTION

    def stiffness(self, coefficients: Blend, rate: Array, horizon: float) -> float:
        """A bound on the fastest decay rate over the next `horizon`, near the state that was last evaluated."""
        raise NotImplementedError

    def profiles(self, f: Array, coefficients: Blend, out: Profiles) -> None:
        """Set what a preconditioner rests on. `f` is the state that was last evaluated."""
        self._weight_and_node_rates(f, self.work.for_loops(coefficients), out.weight, out.node_rates)
        self.weigh_diffusion(coefficients, out)

    def weigh_diffusion(self, coefficients: Blend, out: Profiles) -> None:
        """Set the diffusion along and across the velocity, times the weight that the profiles have."""
        work = self.work
        work.sweep(along_and_across, work.for_loops(coefficients), self.velocities, out.weight, out.along, out.across)

    def entropy_fall(self, before: Survey, after: Survey) -> float:
        """The fall per particle, where the form promises that there is none; otherwise zero."""
        return 0.0

    def settle(self, before: Array, f: Array, elapsed: float) -> Settled:
        """Remove from f what the form's own rate never would, over a step that began at `before`."""
        return Settled()

    def skip(self, f: Array, span: float, tolerance: float) -> bool:
        """Take a whole span at once, if it is sure to end at the Maxwellian."""
        return skip_to_the_end(self.work, self.equilibrium.maxwellian, f, self.collision_rate * span, tolerance)

    def _load(self, f: Array) -> None:
        """Put what the stencils read of f into the workspace, with its ghosts."""
        raise NotImplementedError

    def _weight_and_node_rates(self, f: Array, coefficients: Blend, weight: Array, node_rates: Array) -> None:
        raise NotImplementedError

    def _write_all_sources(self, out: Fields) -> None:
        raise NotImplementedError

    def _find(self, coefficients: Coefficients) -> None:
        raise NotImplementedError

    def _apply(self, coefficients: Blend, out: Array, own: bool) -> None:
        raise NotImplementedError
