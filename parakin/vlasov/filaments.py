"""Absorbing filaments in vx, which a grid would otherwise bring back.

A wave winds up as exp(-i k vx t), and is in phase on every node again at t = 2 pi / (k h). Electrons get there long
before their ions have moved. So what varies along x is damped at the rate r sin^16(theta / 2), for theta radians from
node to node. That keeps each cell's moments in vx up to the seventh, and leaves a uniform plasma alone.
"""

import math

import numpy as np
from mpi4py import MPI

from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.vlasov.acceleration import Acceleration

_DIFFERENCES = 8
_E_FOLDINGS = 16.0  # of the start's strongest wave, on its way round; its second harmonic gets half as many


class Absorber:
    def __init__(self, line: Line, along_vx: Acceleration, wavenumber: float) -> None:
        self._line, self._along_vx = line, along_vx
        differences = np.diff(np.eye(line.grid.points), _DIFFERENCES, axis=0) / 2**_DIFFERENCES
        _, sizes, self._modes = np.linalg.svd(differences, full_matrices=False)
        mean_share = math.comb(2 * _DIFFERENCES, _DIFFERENCES) / 4**_DIFFERENCES  # of r, over all theta
        self._rates = sizes**2 * _E_FOLDINGS / mean_share * wavenumber * line.grid.spacing / (2 * math.pi)

    def __call__(self, f: Array, duration: float) -> None:
        """In place."""
        line, change = self._line, self._modes.T @ (np.expm1(-duration * self._rates)[:, None] * self._modes)
        with line.stopwatch("local"):
            mean = f.sum(axis=0) / line.space.cells
            with line.stopwatch("reductions"):
                line.across.Allreduce(MPI.IN_PLACE, mean)
            for cell in f:
                cell -= mean
                self._along_vx.add(change, cell)
                cell += mean
