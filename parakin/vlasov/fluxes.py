"""Free streaming as a rate, -vx df/dx, for the implicit-explicit steps.

The value on each face comes from a polynomial through eleven cells. The order is that high because a long wave decays
very slowly. On eight cells, seventh order would damp a wave in the temperature as much as a mean free path of 2e-4 / k.

The bounds that `streaming` uses apply only once the plasma is rough. Otherwise they would act on the steep tails of a
strong but smooth wave, and their kinks would lower the order in time.
"""

import math

import numpy as np

from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, splat
from parakin.vlasov.streaming import STEEPEST, bounded, face_weights
from parakin.vlasov.windows import Windows, one_way_courses

REACH = 6  # the cells that the stencil reads before a face
SMOOTH = 0.04  # the roughness up to which no bounds apply; a sine wave on seven cells has a little less
_WEIGHTS = tuple(face_weights(np.zeros(1), REACH)[0].tolist())


def damping_rate(wavenumber: float, speed: float, spacing: float) -> float:
    """That at which the fluxes damp a smooth wave of particles with this speed."""
    return (
        speed
        / spacing
        * (2 * math.sin(wavenumber * spacing / 2)) ** (2 * REACH)
        / (REACH * math.comb(2 * REACH, REACH))
    )


class Fluxes:
    """Those of one species."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self.is_bounded = True
        self._windows = Windows(line, REACH)
        self._inflows = np.empty((line.velocity.team.size, line.shape[2] * line.shape[3]))  # a vx plane for each thread

    def rate(self, f: Array, out: Array, first_entry: int) -> None:
        """Write the rate of each cell to a row of `out`, from that entry on."""
        line = self._line
        if not line.cells:
            return
        crossing_rates = abs(line.velocity.nodes[0]) / line.space.spacing
        for planes, course in one_way_courses(line):
            window = self._windows.fetch(f[:, planes], course)
            first = first_entry + planes.start * self._inflows.shape[1]
            self._of_window(window, course.forwards, crossing_rates[planes], out, first)

    def _of_window(self, window: Array, forwards: bool, crossing_rates: Array, out: Array, first_entry: int) -> None:
        def of_planes(thread: int, first: int, stop: int) -> None:
            inflow = self._inflows[thread]
            _rates(first, stop, inflow, window, forwards, crossing_rates, _WEIGHTS, self.is_bounded, out, first_entry)

        with self._line.stopwatch("local"):
            self._line.velocity.team.share(of_planes, window.shape[1])


@compiled_flat
def _rates(
    first: int,
    stop: int,
    inflow: Array,
    window: Array,
    forwards: bool,
    crossing_rates: Array,
    weights: tuple[float, ...],
    is_bounded: bool,
    out: Array,
    first_entry: int,
) -> None:
    nodes = len(inflow)  # of a plane
    stride = window.shape[1] * nodes  # from one cell of the window to the next
    for plane in range(first, stop):
        for cell in range(-1, len(out)):  # the first pass only finds what flows into the first cell
            source = (REACH + cell) * stride + plane * nodes
            own_cell = cell if forwards else len(out) - 1 - cell
            target = own_cell * out.shape[1] + first_entry + plane * nodes
            for k in range(0, nodes, WIDTH):
                left = nodes - k
                here = source + k
                f = load_first(window, here, left)
                rise = splat(0.0)  # summed as differences, which keeps a faint wave clear of round-off
                for n in range(len(weights)):
                    rise += weights[n] * (load_first(window, here + (n + 1 - REACH) * stride, left) - f)
                face = f + rise
                if is_bounded:
                    far = load_first(window, here - 2 * stride, left)
                    behind = load_first(window, here - stride, left)
                    ahead = load_first(window, here + stride, left)
                    beyond = load_first(window, here + 2 * stride, left)
                    face = bounded(face, far, behind, f, ahead, beyond, STEEPEST)
                if cell >= 0:
                    store_first(out, target + k, left, crossing_rates[plane] * (load_first(inflow, k, left) - face))
                store_first(inflow, k, left, face)
