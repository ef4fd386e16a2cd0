"""Free streaming, f(x) -> f(x - vx t), for a time of any length.

Particles pass whole cells exactly. For the rest, the flux through each face comes from a polynomial through seven
cells, held within the monotonicity-preserving bounds of Suresh and Huynh (1997), in the one-step form of Daru and
Tenaud (2004). Those bounds leave smooth extrema alone, and keep a shock from ringing. Each velocity keeps its own
particles, so mass, momentum and energy are exact.
"""

import numpy as np

from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat, inlined_flat
from parakin.support.lanes import Lanes, larger, load_first, smaller, store_first
from parakin.support.simd import WIDTH
from parakin.vlasov.windows import DOWNWIND, UPWIND, Windows, courses

_STEEPEST = 4.0  # the most that a face's value may rise over its cell's, in units of the upwind difference


class Streaming:
    def __init__(self, line: Line, keeps_signs: bool) -> None:
        """With `keeps_signs` no cell gives more than it has, which costs accuracy where f changes sign."""
        self._line, self._windows, self._keeps_signs = line, Windows(line), keeps_signs
        self._fluxes = np.empty((line.velocity.team.size, line.shape[2] * line.shape[3]))

    def __call__(self, f: Array, duration: float, out: Array) -> None:
        """`out` may be f."""
        line = self._line
        shifts = line.velocity.nodes[0] * (duration / line.space.spacing)
        fractions = abs(shifts) % 1
        weights = face_weights(fractions)
        for planes, course in courses(shifts, line.space.cells) if line.cells else ():
            window = self._windows.fetch(f[:, planes], course)
            given = window, planes.start, course.forwards, fractions, weights, self._keeps_signs, out
            with line.stopwatch("local"):
                line.velocity.team.share(
                    lambda thread, a, b, given=given: _stream(a, b, self._fluxes[thread], *given),  # type: ignore[misc]
                    window.shape[1],
                )


def face_weights(fractions: Array) -> Array:
    """[plane, cell]: the mean of f over the part of a cell that leaves it, from that cell and three on each side."""
    faces = np.array([face for face in range(-UPWIND, DOWNWIND + 1) if face])  # counted from the one that is crossed
    cells, weights = np.arange(1 - UPWIND, DOWNWIND + 1), np.zeros((len(fractions), UPWIND + DOWNWIND))
    for face in faces:
        others = faces[faces != face]
        lagrange = ((-fractions[:, None] - others) / (face - others)).prod(axis=1)
        weights += np.outer(lagrange / abs(face), (cells > min(face, 0)) & (cells <= max(face, 0)))
    return weights


@inlined_flat
def _bend(a: Lanes, b: Lanes) -> Lanes:
    """The curvature that two neighbours agree on, or zero."""
    c, d = 4.0 * a - b, 4.0 * b - a
    return larger(smaller(smaller(a, b), smaller(c, d)), 0.0) + smaller(larger(larger(a, b), larger(c, d)), 0.0)


@inlined_flat
def _bounded(face: Lanes, far: Lanes, behind: Lanes, f: Lanes, ahead: Lanes, beyond: Lanes, steepest: float) -> Lanes:
    rise, curve = f - behind, behind + ahead - 2.0 * f
    middle = 0.5 * (f + ahead - _bend(curve, f + beyond - 2.0 * ahead))
    straight, curved = f + steepest * rise, f + 0.5 * steepest * (rise + _bend(curve, far + f - 2.0 * behind))
    low = larger(smaller(f, smaller(ahead, middle)), smaller(f, smaller(straight, curved)))
    high = smaller(larger(f, larger(ahead, middle)), larger(f, larger(straight, curved)))
    return larger(low, smaller(high, face))


@compiled_flat
def _stream(
    first: int,
    stop: int,
    inflow: Array,
    window: Array,
    offset: int,
    forwards: bool,
    fractions: Array,
    weights: Array,
    keeps_signs: bool,
    out: Array,
) -> None:
    """Some planes of the window, whose first is plane `offset` of `out`."""
    nodes, stride = len(inflow), window.shape[1] * len(inflow)
    for plane in range(first, stop):
        fraction, (w0, w1, w2, w3, w4, w5, w6) = fractions[offset + plane], weights[offset + plane]
        steepest = _STEEPEST if fraction * (1 + _STEEPEST) < 1 else (1 - fraction) / fraction
        for cell in range(-1, len(out)):  # the first pass only finds what flows into the first cell
            at = (UPWIND + cell) * stride + plane * nodes
            to = ((cell if forwards else len(out) - 1 - cell) * out.shape[1] + offset + plane) * nodes
            for k in range(0, nodes, WIDTH):
                n, here = nodes - k, at + k
                far, behind = load_first(window, here - 2 * stride, n), load_first(window, here - stride, n)
                ahead, beyond = load_first(window, here + stride, n), load_first(window, here + 2 * stride, n)
                f = load_first(window, here, n)
                face = w0 * load_first(window, here - 3 * stride, n) + w1 * far + w2 * behind + w3 * f
                face += w4 * ahead + w5 * beyond + w6 * load_first(window, here + 3 * stride, n)
                outflow = fraction * _bounded(face, far, behind, f, ahead, beyond, steepest)
                if keeps_signs:
                    outflow = larger(smaller(f, 0.0), smaller(larger(f, 0.0), outflow))
                if cell >= 0:
                    store_first(out, to + k, n, f + (load_first(inflow, k, n) - outflow))
                store_first(inflow, k, n, outflow)
