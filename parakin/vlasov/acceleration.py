"""Shifting a cell's f in vx, so that its mass stays, and its momentum and energy change by exactly what they should."""

import math

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block_sizes
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lagrange import lagrange_weights
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, load, splat, store
from parakin.vlasov.gaussian import centre_and_width

# The nodes that the interpolation reads. An even count would put a kink in f(x) wherever the field changes sign.
_OFFSETS = np.arange(-6, 7)
_ROWS = 4  # of the matrix, that the compiled loop works on at once


def shift_matrix(nodes: Array, flow: float, temperature: float, gain: float, heating: float = 0.0) -> Array:
    """The matrix C for which f + C f is f(vx - gain), on a vx line of about this flow and temperature.

    It is Lagrange's interpolation, with two additions. The first makes it exact for the line's Gaussian, whose tails
    would otherwise ring. The second gives back, in the shape of that Gaussian, what goes over the edge of the box.
    That one also adds any slight `heating` to the temperature.
    """
    # Each node takes the value at vx - gain, which lies `displacement` nodes from it.
    spacing = nodes[1] - nodes[0]
    displacement = -gain / spacing
    whole_nodes = round(displacement)
    weights = lagrange_weights(_OFFSETS, displacement - whole_nodes)
    # From here on velocities are in widths of the Gaussian, from its centre before the shift.
    centre, width = centre_and_width(nodes, flow, temperature)
    before = (nodes - centre) / width
    change = np.zeros((len(nodes), len(nodes)))
    step = gain / width
    gaussians = np.exp(-((before - step) ** 2) / 2)
    _interpolate(before, gaussians, whole_nodes + _OFFSETS[0], weights, change)
    _restore_moments(before, gaussians, step, heating / width**2, change)
    return change


@compiled_flat
def _interpolate(before: Array, gaussians: Array, first_offset: int, weights: Array, change: Array) -> None:
    """Add the interpolation less the identity, and its error for the Gaussian in proportion to the line's mass."""
    count = len(before)
    spacing = (before[-1] - before[0]) / (count - 1)
    mass = 0.0
    for v in before:
        mass += math.exp(-(v**2) / 2)
    for row in range(count):
        change[row, row] -= 1
        error = gaussians[row]
        for n, weight in enumerate(weights):
            column = row + first_offset + n
            error -= weight * math.exp(-((before[0] + column * spacing) ** 2) / 2)
            if 0 <= column < count:
                change[row, column] += weight
        for column in range(count):
            change[row, column] += error / mass


@compiled_flat
def _restore_moments(before: Array, gaussians: Array, step: float, heating: float, change: Array) -> None:
    """Add the shifted Gaussian times a parabola to each column.

    Each particle then changes the sums of 1, v and v^2 just as it would by moving exactly.
    """
    # The polynomials 1, v - mean and v^2 - skew (v - mean) - square are orthogonal under that Gaussian.
    mass = first = second = third = fourth = 0.0
    for row, gaussian in enumerate(gaussians):
        after = before[row] - step
        mass += gaussian
        first += gaussian * after
        second += gaussian * after**2
        third += gaussian * after**3
        fourth += gaussian * after**4
    mean = first / mass
    square = second / mass
    linear_norm = second - mean * first
    skew = (third - mean * second) / linear_norm
    quadratic_norm = fourth - skew**2 * linear_norm - square * second

    for column in range(len(before)):
        missing_mass = 0.0
        missing_first = step
        missing_second = step * (2 * before[column] - step) + heating
        for row, v in enumerate(before):
            missing_mass -= change[row, column]
            missing_first -= change[row, column] * (v - step)
            missing_second -= change[row, column] * (v - step) ** 2
        missing_first -= mean * missing_mass
        missing_second -= skew * missing_first + square * missing_mass
        for row, v in enumerate(before):
            linear = v - step - mean
            quadratic = (v - step) ** 2 - skew * linear - square
            parabola = missing_mass / mass + missing_first * linear / linear_norm
            parabola += missing_second * quadratic / quadratic_norm
            change[row, column] += gaussians[row] * parabola


class Acceleration:
    """Applies a matrix along vx to one cell's f, however the ranks share that cell."""

    def __init__(self, domain: Domain) -> None:
        points_x, _, points_z = domain.box.shape
        self._domain = domain
        self._nodes = domain.box.axes[0].nodes
        self._columns = np.empty((domain.team.size, points_x, WIDTH))  # each thread's copy of the lines in hand
        self._plane = np.empty((points_x, points_z))  # the whole vx lines of one vy, where pencils cut them
        self._counts = points_z * block_sizes(points_x, domain.along[0].size)

    def __call__(self, f: Array, flow: float, temperature: float, gain: float, heating: float = 0.0) -> None:
        """Add `gain` to the vx of every particle of one cell, in place. The flow and the temperature are along vx."""
        with self._domain.stopwatch("local"):
            self.add(shift_matrix(self._nodes, flow, temperature, gain, heating), f)

    def add(self, matrix: Array, f: Array) -> None:
        """Do f += matrix @ f along vx, in one cell."""
        domain = self._domain
        own_rows = matrix[domain.slices[0]]
        with domain.stopwatch("local"):
            if domain.along[0].size == 1:
                lines = f.reshape(len(f), -1)
                self._add(own_rows, lines, lines)
                return
            for j in range(f.shape[1]):  # pencils cut vx, so they put it together for one vy at a time
                own = f[:, j].copy()
                with domain.stopwatch("halos"):
                    domain.along[0].Allgatherv(own, (self._plane, self._counts))
                self._add(own_rows, self._plane, own)
                f[:, j] = own

    def _add(self, matrix: Array, lines: Array, out: Array) -> None:
        def add_columns(thread: int, first: int, stop: int) -> None:
            _add_product(first, stop, self._columns[thread], matrix, lines, out)

        self._domain.team.share(add_columns, out.shape[1], WIDTH)


@compiled_flat
def _add_product(first: int, stop: int, column: Array, matrix: Array, lines: Array, out: Array) -> None:
    """Do out += matrix @ lines, for some columns; `out` may be `lines`. BLAS would start threads of its own."""
    pitch = out.shape[1]
    last = len(out) - 1
    for k in range(first, stop, WIDTH):
        for j in range(len(lines)):
            store(column, j * WIDTH, load_first(lines, j * pitch + k, stop - k))
        for i in range(0, len(out), _ROWS):
            sum_0 = sum_1 = sum_2 = sum_3 = splat(0.0)
            for j in range(len(lines)):
                value = load(column, j * WIDTH)
                sum_0 += matrix[i, j] * value
                sum_1 += matrix[min(i + 1, last), j] * value
                sum_2 += matrix[min(i + 2, last), j] * value
                sum_3 += matrix[min(i + 3, last), j] * value
            for row, change in enumerate((sum_0, sum_1, sum_2, sum_3)):
                if i + row <= last:
                    at = (i + row) * pitch + k
                    store_first(out, at, stop - k, load_first(out, at, stop - k) + change)
