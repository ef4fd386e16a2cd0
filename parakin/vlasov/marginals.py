"""Distributions along one velocity axis. Those in vx are all that streaming and the field see of f."""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.line import Line
from parakin.parallel.moments import plane_moments
from parakin.support.arrays import Array


def marginal(domain: Domain, f: Array, axis: int) -> Array:
    """The particles per volume on each plane across a velocity axis: [..., node], from f[..., vx, vy, vz]."""
    other_axes = tuple(other - 3 for other in range(3) if other != axis)
    return _over_ranks(domain, domain.cell_volume * f.sum(axis=other_axes), axis)


def transverse_profiles(line: Line, f: Array) -> Array:
    """The marginals in vx of f times 1, vy, vz, vy^2 and vz^2 in this rank's cells, as [cell, moment, node]."""
    own = plane_moments(line.velocity, f).swapaxes(1, 2)
    return _over_ranks(line.velocity, own, axis=0)


def mean_over_cells(line: Line, values: Array) -> Array:
    """The mean over the whole line, from a row for each of this rank's cells."""
    return line.summed(values.sum(axis=0), line.across) / line.space.cells


def _over_ranks(domain: Domain, own: Array, axis: int) -> Array:
    """Add up the ranks' shares. The last axis of `own` has this rank's nodes along `axis`; the result has all."""
    whole = np.zeros((*own.shape[:-1], domain.box.shape[axis]))
    whole[..., domain.slices[axis]] = own
    return domain.sum(whole)
