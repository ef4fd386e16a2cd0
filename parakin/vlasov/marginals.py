"""Distributions in vx alone, which are all that streaming and the field see of f."""

import numpy as np

from parakin.parallel.line import Line
from parakin.support.arrays import Array


def marginals_of(line: Line, f: Array) -> Array:
    """[cell, node]: the particles per volume on each vx plane of this rank's cells."""
    domain = line.velocity
    marginals = np.zeros((len(f), line.box.points))
    marginals[:, domain.slices[0]] = f.sum(axis=(2, 3)) * domain.cell_volume
    return domain.sum(marginals)


def transverse_profiles(line: Line, f: Array) -> Array:
    """[cell, moment, node]: as `marginals_of`, and then the same of f times vy, vz, vy^2 and vz^2."""
    domain = line.velocity
    _, vy, vz = domain.nodes
    along_y = f.sum(axis=3)
    along_z = f.sum(axis=2)
    profiles = np.zeros((len(f), 5, line.box.points))
    own = [along_y.sum(axis=2), along_y @ vy, along_z @ vz, along_y @ vy**2, along_z @ vz**2]
    profiles[..., domain.slices[0]] = np.stack(own, axis=1) * domain.cell_volume
    return domain.sum(profiles)


def mean_over_cells(line: Line, values: Array) -> Array:
    """The mean over the whole line, from a row for each of this rank's cells."""
    return line.summed(values.sum(axis=0), line.across) / line.space.cells
