"""The diffusion that a run will meet near its Maxwellians, and its fastest decay rate, estimated with no grid."""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.problem import Problem
from parakin.collision.damping import UPWINDING, symbol
from parakin.kernels.base import Expansion, KernelTerm
from parakin.kernels.pace import traces_of
from parakin.plasma.box import Box
from parakin.plasma.composition import Composition
from parakin.plasma.fluids import Fluids
from parakin.support.arrays import Array
from parakin.terms.physics import Physics

_ON_A_NODE = 2.84  # the mean of h / |u| that a grid sees of a cold species
_REACH = 4.5  # in thermal speeds, of a particle's partners


def expected_stiffness(problem: Problem, physics: Physics, boxes: Sequence[Box], now: Fluids) -> float:
    """The largest trace of A over h^2, with the rates of the other terms. Automatic boxes follow their species."""
    follows = [member.box_follows for member in problem.members]
    growth = np.where(follows, np.sqrt(now.variances / problem.fluids.variances), 1)
    lengths = growth * [box.longest for box in boxes]
    spacings = growth * [min(box.spacings) for box in boxes]
    scheme = physics.scheme
    traces = np.zeros(len(boxes))
    if physics.has_collisions and physics.kernel:
        corner = math.sqrt(3) * lengths[0] / 2
        if scheme.form == "log":  # below its floor nothing moves
            corner = min(corner, math.sqrt(-2 * now.variances[0] * math.log(scheme.floor)))
        traces[0] = _largest_trace(physics.kernel, now.densities[0], now.variances[0], corner)
    elif physics.has_collisions:
        traces = _coulomb_traces(physics.plasma, now, spacings)
        traces += UPWINDING * spacings * lengths * physics.plasma.drag_rates(now)
    collisions = traces / spacings**2 * symbol(scheme).max()
    others = physics.driving_rate(now) * np.sqrt(now.variances) / spacings
    return float((collisions + others)[physics.plasma.moving].max())


def radial_diffusion(kernel: Expansion, density: float, variance: float, speeds: Array) -> Array:
    """The part of A along v, for a lone species at these speeds. The tau term has none."""
    u, a, b, weights = _pairs(variance, speeds)
    along_u = (a**2 + u**2 - b**2) / (2 * a * u)  # the cosine between v and u
    of_pairs = np.zeros(u.shape)
    for term in kernel.at(density, variance).terms:
        if term.name == "sigma":
            of_pairs += _traces(term, u, a, b) / 2 * (1 - along_u**2)
    return np.asarray(density * of_pairs @ weights)


def _largest_trace(kernel: Expansion, density: float, variance: float, fastest: float) -> float:
    """Of a lone species, among its speeds up to the fastest."""
    u, a, b, weights = _pairs(variance, np.linspace(0, fastest, 9))
    traces = np.sum([_traces(term, u, a, b) for term in kernel.at(density, variance).terms], axis=0)
    return float(density * (traces @ weights).max())


def _pairs(variance: float, speeds: Array) -> tuple[Array, Array, Array, Array]:
    """|u|, |v| and |v'| as [speed, partner], and the weights of the partners in a Maxwellian."""
    cosines, on_cosines = np.polynomial.legendre.leggauss(8)
    partners = (np.arange(16) + 0.5) * _REACH / 16
    weights = np.outer(partners**2 * np.exp(-(partners**2) / 2), on_cosines).ravel()
    grids = np.meshgrid(speeds, math.sqrt(variance) * partners, cosines, indexing="ij")
    a, b, cosine = (grid.reshape(len(speeds), -1) for grid in grids)
    return np.sqrt(a**2 + b**2 - 2 * a * b * cosine), a, b, weights / weights.sum()


def _traces(term: KernelTerm, u: Array, a: Array, b: Array) -> Array:
    return traces_of(term, u.ravel(), a.reshape(-1, 1), b.reshape(-1, 1)).reshape(u.shape)


def _coulomb_traces(plasma: Composition, fluids: Fluids, spacings: Array) -> Array:
    """Of each of several species, at v = 0."""
    mean_inverse_speeds = np.minimum(np.sqrt(2 / math.pi / fluids.variances), _ON_A_NODE / spacings[:, None])
    return np.asarray(2 * (plasma.strengths * fluids.densities * mean_inverse_speeds).sum(axis=1) / plasma.masses**2)
