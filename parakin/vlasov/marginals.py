"""Distributions in vx alone, which are all that streaming and the field see of f."""

import numpy as np

from parakin.parallel.line import Line
from parakin.support.arrays import Array


def marginals_of(line: Line, f: Array) -> Array:
    """[cell, node]: the particles per volume on each vx plane of this rank's cells."""
    domain = line.velocity
    marginals = np.zeros((len(f), line.grid.points))
    marginals[:, domain.slices[0]] = f.sum(axis=(2, 3)) * domain.cell_volume
    return domain.sum(marginals)


def mean_over_cells(line: Line, values: Array) -> Array:
    """The mean over the whole line, from a row for each of this rank's cells."""
    return line.summed(values.sum(axis=0), line.across) / line.space.cells
