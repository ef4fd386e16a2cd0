"""Absorbing filaments in vx, which a grid would otherwise bring back.

A wave winds up as exp(-i k vx t), and is in phase on every node again at t = 2 pi / (k h). Electrons get there long
before their ions have moved. So filaments are damped at the rate r sin^12(theta / 2), for theta radians from node to
node. That keeps each cell's moments in vx up to the fifth. It spares each cell's own Gaussian in vx, and the mean over
x of the rest, so it leaves a uniform plasma alone.

Sparing a cell's own flow and temperature feeds a wave back into filaments that unwind. On a coarse grid that loop
grows, so there all cells are spared a Gaussian of the mean flow and temperature.
"""

import math

import numpy as np
from mpi4py import MPI

from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.vlasov.acceleration import Acceleration
from parakin.vlasov.moments import Moments

_DIFFERENCES = 6  # more ring further at a shock, and fewer shift the frequency of a wave
_E_FOLDINGS = 16.0  # of the start's strongest wave, on its way round; its second harmonic gets half as many
# The thermal speed over the spacing at which the linearised loop stops growing, with some margin. Waves longer than
# the start's strongest spend longer being absorbed, and need the second.
_STABLE, _STABLE_FOR_LONGER_WAVES = 1.4, 1.8


class Absorber:
    def __init__(self, line: Line, along_vx: Acceleration, wavenumber: float) -> None:
        self._line, self._along_vx = line, along_vx
        has_longer_waves = wavenumber > line.space.wavenumber(1)
        self._coldest = ((_STABLE_FOR_LONGER_WAVES if has_longer_waves else _STABLE) * line.grid.spacing) ** 2
        differences = np.diff(np.eye(line.grid.points), _DIFFERENCES, axis=0) / 2**_DIFFERENCES
        _, sizes, self._modes = np.linalg.svd(differences, full_matrices=False)
        mean_share = math.comb(2 * _DIFFERENCES, _DIFFERENCES) / 4**_DIFFERENCES  # of r, over all theta
        self._rates = sizes**2 * _E_FOLDINGS / mean_share * wavenumber * line.grid.spacing / (2 * math.pi)

    def __call__(self, f: Array, duration: float) -> None:
        """In place."""
        line, change = self._line, self._modes.T @ (np.expm1(-duration * self._rates)[:, None] * self._modes)
        moments, domain, nodes = Moments.of(line, f), line.velocity, line.grid.nodes
        with line.stopwatch("local"):
            flows, spreads = moments.flow[:, :1], moments.temperatures[:, :1]
            if spreads.min() < self._coldest:
                flows, spreads = (np.full_like(values, values.mean()) for values in (flows, spreads))
            widths = np.maximum(spreads[line.slices[0]], (line.grid.spacing / 2) ** 2)
            gaussians = np.exp(-((nodes - flows[line.slices[0]]) ** 2) / (2 * widths))
            gaussians = (gaussians / gaussians.sum(axis=1, keepdims=True))[:, domain.slices[0]]
            columns = self._summed(f.sum(axis=1), domain.along[0])
            mean = (f.sum(axis=0) - np.einsum("ci,cjk->ijk", gaussians, columns)) / line.space.cells
            self._summed(mean, line.across)
            for cell, gaussian, column in zip(f, gaussians, columns, strict=True):
                spared = mean + gaussian[:, None, None] * column
                cell -= spared
                self._along_vx.add(change, cell)
                cell += spared

    def _summed(self, values: Array, comm: MPI.Intracomm) -> Array:
        with self._line.stopwatch("reductions"):
            comm.Allreduce(MPI.IN_PLACE, values)
        return values
