"""A uniform magnetic field along an axis turns f about that axis: df/dt = omega df/dphi, for omega = q B / m.

The harmonics of `PlaneModes` turn exactly. Their remainder is detail that the grid could not hold at every angle. Its
symmetric part stays, and the rest decays at the gyrofrequency. Only f less its Maxwellian about the axis is expanded,
so that Maxwellian stays exactly.

An electric field across the magnetic one only moves the centre of the turning, to the drift E x B / B^2.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import add_invariants, invariants, local_moments
from parakin.parallel.domain import Domain
from parakin.parallel.layout import Layout
from parakin.plasma.box import Box
from parakin.support.arrays import Array
from parakin.terms.block import Block
from parakin.terms.plane_modes import ORIGIN, Disc, PlaneModes, PlaneOperator, Velocity, axes_across
from parakin.terms.term import Term

_ARRAYS_IN_PASSING = 5  # like one species' f in a cell


@dataclass(frozen=True)
class Gyration(Term):
    axis: int
    frequency: float  # q B / m, with its sign
    drift: Velocity = ORIGIN  # the centre, which stands for any electric field across the axis

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        domain = block.domain
        departure = f - maxwellian_about(self.disc(domain.box), domain, f)
        change = _rate_operator(self, domain.box)(domain, departure)
        if block.scheme.form == "log":
            fastest = self.stiffness(block)
            self._limit(block, f, change, falling=fastest, rising=fastest)
        rate += change
        return self.on_integrals @ block.integrals(departure)

    def stiffness(self, block: Block) -> float:
        return self.fastest_harmonic(block.domain.box)

    def pace(self, thermal_speed: float) -> float:
        return abs(self.frequency)

    def disc(self, box: Box) -> Disc:
        return Disc.of(box, self.axis, self.drift)

    def modes(self, box: Box) -> PlaneModes:
        return PlaneModes.of(box, self.axis, self.drift)

    def fastest_harmonic(self, box: Box) -> float:
        """A bound on the frequency of any pattern on the grid."""
        return abs(self.frequency) * self.disc(box).shells

    @staticmethod
    def bytes(layout: Layout) -> int:
        return _ARRAYS_IN_PASSING * layout.bytes

    @property
    def on_integrals(self) -> Array:
        """The matrix from the integrals of f times 1, vx, vy, vz and |v|^2 / 2 to their rates."""
        first, second = axes_across(self.axis)
        matrix = np.zeros((5, 5))
        matrix[1 + first, 1 + second] = self.frequency
        matrix[1 + second, 1 + first] = -self.frequency
        matrix[1:4, 0] = -matrix[1:4, 1:4] @ self.drift
        matrix[4] = self.drift @ matrix[1:4]  # the energy about the drift stays
        return matrix

    def turn(self, block: Block, f: Array, duration: float) -> Array:
        """Take one cell's f through this time exactly, in place. Returns what it supplies of momentum and energy."""
        domain = block.domain
        is_limited = block.scheme.form == "log"
        radians = self.stiffness(block) * duration  # of the fastest harmonic, which passes about as many nodes
        pieces = math.ceil(radians) if is_limited else 1
        operator = _change_operator(self, domain.box, duration / pieces)
        maxwellian = maxwellian_about(self.disc(domain.box), domain, f)
        gained = np.zeros(3)
        for _ in range(pieces):
            change = operator(domain, f - maxwellian)
            if is_limited:
                self._limit(block, f, change, falling=-math.expm1(-radians / pieces), rising=radians / pieces)
            f += change
            gained += block.integrals(change)[1:4]
        gained[self.axis] = 0
        return np.append(gained, gained @ self.drift)

    def backward_step(self, box: Box, step: float) -> PlaneOperator:
        """The inverse of 1 - step * this term."""
        radians = step * self.frequency
        modes = self.modes(box)
        return modes.operator(lambda m: 1 / (1 - 1j * m * radians), 1.0, 1 / (1 + abs(radians)))

    def _limit(self, block: Block, f: Array, change: Array, falling: float, rising: float) -> None:
        """The modes ring in the tails, which the log form needs positive and smooth.

        So a node may lose only `falling` times its own f, and gain `rising` times that of its largest neighbour. What
        this does to the invariants is taken back in proportion to f.
        """
        domain = block.domain
        weight = np.maximum(f, 0)
        limited = np.clip(change, -falling * weight, rising * _largest_nearby(block, weight, axes_across(self.axis)))
        excess = np.subtract(limited, change, out=change)
        missing = -invariants(domain, excess)
        size = domain.cell_volume * domain.sum([abs(excess).sum()])[0]
        if 0 < size < math.inf:
            bulk = Equilibrium.of(domain, weight)
            weight *= size / bulk.mass  # so that the round-off is that of the excess
            limited -= weight
            add_invariants(domain, weight, missing, bulk.mean, bulk.thermal_speed, scratch=excess)
            limited += weight
        change[...] = limited


def maxwellian_about(disc: Disc, domain: Domain, f: Array) -> Array:
    """The one at the disc's centre with f's density, temperature and flow along the axis, which no turn changes.

    It is zero if the grid holds no such Maxwellian.
    """
    moments = domain.sum(local_moments(domain, f))
    if not 0 < moments[0] < math.inf:
        return np.zeros_like(f)
    flow = moments[1:4] / moments[0]
    variance = float((moments[4:] / moments[0] - flow**2).mean())
    for k in axes_across(disc.axis):
        flow[k] = disc.centre[k]
    factors = Equilibrium(domain.box, float(moments[0]), flow, variance).maxwellian.factors
    x, y, z = (row[own] for row, own in zip(factors, domain.slices, strict=True))
    return np.asarray(np.outer(x, y)[..., None] * z)


@lru_cache(maxsize=16)
def _rate_operator(gyration: Gyration, box: Box) -> PlaneOperator:
    frequency = gyration.frequency
    return gyration.modes(box).operator(lambda m: 1j * m * frequency, 0.0, -abs(frequency))


@lru_cache(maxsize=16)
def _change_operator(gyration: Gyration, box: Box, duration: float) -> PlaneOperator:
    """It gives the change of f, so that the round-off of a small turn is small."""
    radians = duration * gyration.frequency
    modes = gyration.modes(box)
    return modes.operator(lambda m: np.expm1(1j * m * radians), 0.0, math.expm1(-abs(radians)))


def _largest_nearby(block: Block, f: Array, axes: tuple[int, int]) -> Array:
    """The largest f among each node and its neighbours along these axes."""
    ghosted = block.with_ghosts(f, axes)
    largest = f.copy()
    for axis, shift in itertools.product(axes, (-1, 1)):
        firsts = block.ghost_layers + shift * (np.arange(3) == axis)
        np.maximum(largest, ghosted[tuple(map(slice, firsts, firsts + f.shape))], out=largest)
    return largest
