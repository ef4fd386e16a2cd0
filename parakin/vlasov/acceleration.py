"""Shifting a cell's f in vx, so that its mass stays, and its momentum and energy change by exactly what they should."""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.layout import block_sizes
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, load, splat, store
from parakin.vlasov.gaussian import centre_and_width

_OFFSETS = np.arange(-6, 7)  # an even count would put a kink in f(x) wherever the field changes sign
_OTHERS = np.array([_OFFSETS[offset != _OFFSETS] for offset in _OFFSETS])
_ROWS = 4  # that the loop works on at once


def shift_matrix(nodes: Array, flow: float, temperature: float, gain: float, heating: float = 0.0) -> Array:
    """The change that takes a vx line of about this flow and temperature to f(vx - gain).

    It is Lagrange's interpolation, with two additions. The first makes it exact for the line's Gaussian, whose tails
    would otherwise ring. The second gives back, in the shape of that Gaussian, what goes over the edge of the box.
    That one also adds any slight `heating` to the temperature.
    """
    spacing, index = nodes[1] - nodes[0], np.arange(len(nodes))
    whole = round(-gain / spacing)
    fraction = -gain / spacing - whole
    weights = ((fraction - _OTHERS) / (_OFFSETS[:, None] - _OTHERS)).prod(axis=1)
    columns = index[:, None] + whole + _OFFSETS
    inside, change = (columns >= 0) & (columns < len(nodes)), -np.eye(len(nodes))
    change[inside.nonzero()[0], columns[inside]] += np.broadcast_to(weights, inside.shape)[inside]

    centre, width = centre_and_width(nodes, flow, temperature)
    before, step = (nodes - centre) / width, gain / width
    after, read = before - step, before[0] + columns * (spacing / width)
    gaussian = np.exp(-(after**2) / 2)
    change += ((gaussian - np.exp(-(read**2) / 2) @ weights) / np.exp(-(before**2) / 2).sum())[:, None]

    powers = np.vander(after, 3, increasing=True).T
    wanted = np.array([0 * after, step + 0 * after, step * (before + after) + heating / width**2])
    shapes = gaussian * powers
    return change + shapes.T @ np.linalg.solve(powers @ shapes.T, wanted - powers @ change)


class Acceleration:
    def __init__(self, domain: Domain) -> None:
        self._domain, points = domain, domain.box.points
        self._columns = np.empty((domain.team.size, points, WIDTH))
        self._lines, self._counts = np.empty((points, points)), points * block_sizes(points, domain.along[0].size)

    def __call__(self, f: Array, flow: float, temperature: float, gain: float, heating: float = 0.0) -> None:
        """One cell, in place. The flow and the temperature are along vx."""
        with self._domain.stopwatch("local"):
            self.add(shift_matrix(self._domain.box.nodes, flow, temperature, gain, heating), f)

    def add(self, matrix: Array, f: Array) -> None:
        """f += matrix @ f along vx, in one cell."""
        domain, change = self._domain, matrix[self._domain.slices[0]]
        with domain.stopwatch("local"):
            if domain.along[0].size == 1:
                self._add(change, f.reshape(len(f), -1), f.reshape(len(f), -1))
                return
            for j in range(f.shape[1]):  # pencils cut vx, so they put it together for one vy at a time
                own = f[:, j].copy()
                with domain.stopwatch("halos"):
                    domain.along[0].Allgatherv(own, (self._lines, self._counts))
                self._add(change, self._lines, own)
                f[:, j] = own

    def _add(self, change: Array, lines: Array, out: Array) -> None:
        self._domain.team.share(
            lambda thread, a, b: _add_product(a, b, self._columns[thread], change, lines, out), out.shape[1], WIDTH
        )


@compiled_flat
def _add_product(first: int, stop: int, column: Array, matrix: Array, lines: Array, out: Array) -> None:
    """out += matrix @ lines, for some columns; `out` may be `lines`. BLAS would start threads of its own."""
    pitch, last = out.shape[1], len(out) - 1
    for k in range(first, stop, WIDTH):
        for j in range(len(lines)):
            store(column, j * WIDTH, load_first(lines, j * pitch + k, stop - k))
        for i in range(0, len(out), _ROWS):
            a = b = c = d = splat(0.0)
            for j in range(len(lines)):
                value = load(column, j * WIDTH)
                a, b = a + matrix[i, j] * value, b + matrix[min(i + 1, last), j] * value
                c, d = c + matrix[min(i + 2, last), j] * value, d + matrix[min(i + 3, last), j] * value
            for row, change in enumerate((a, b, c, d)):
                if i + row <= last:
                    at = (i + row) * pitch + k
                    store_first(out, at, stop - k, load_first(out, at, stop - k) + change)
