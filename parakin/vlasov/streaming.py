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
from parakin.support.lagrange import lagrange_weights
from parakin.support.lanes import Lanes, larger, load_first, smaller, store_first
from parakin.support.simd import WIDTH
from parakin.vlasov.windows import UPWIND, Windows, courses

# The most that a face's value may rise over its cell's, in units of the upwind difference. It is the alpha of
# Suresh and Huynh.
STEEPEST = 4.0


class Streaming:
    """Moves the particles of one species along the periodic line."""

    def __init__(self, line: Line, keeps_signs: bool) -> None:
        """With `keeps_signs` no cell gives more than it has, which costs accuracy where f changes sign."""
        self._line = line
        self._windows = Windows(line)
        self._keeps_signs = keeps_signs
        self._inflows = np.empty((line.velocity.team.size, line.shape[2] * line.shape[3]))  # a vx plane for each thread

    def __call__(self, f: Array, duration: float, out: Array) -> None:
        """Write to `out`, which may be f, the distribution after streaming for this time."""
        line = self._line
        if not line.cells:
            return
        shifts = line.velocity.nodes[0] * (duration / line.space.spacing)  # of each vx plane, in cells
        fractions = abs(shifts) % 1
        weights = face_weights(fractions)
        for planes, course in courses(shifts, line.space.cells):
            window = self._windows.fetch(f[:, planes], course)
            self._stream_window(window, planes.start, course.forwards, fractions, weights, out)

    def _stream_window(
        self, window: Array, offset: int, forwards: bool, fractions: Array, weights: Array, out: Array
    ) -> None:
        def stream_planes(thread: int, first: int, stop: int) -> None:
            inflow = self._inflows[thread]
            _stream(first, stop, inflow, window, offset, forwards, fractions, weights, self._keeps_signs, out)

        with self._line.stopwatch("local"):
            self._line.velocity.team.share(stream_planes, window.shape[1])


def face_weights(fractions: Array, reach: int = UPWIND) -> Array:
    """The weights [plane, cell] that give the mean of f over the fraction of a cell that leaves it.

    Count faces from the one that is crossed. The mean of f between that face and another is known from the cells
    in between, and is interpolated to the place -fraction. That takes `reach` cells before the face, and one
    fewer after it.
    """
    faces = np.array([face for face in range(-reach, reach) if face != 0])
    cells = np.arange(1 - reach, reach)  # each is named after its downwind face
    ends = faces[:, None]
    is_between = (cells > np.minimum(ends, 0)) & (cells <= np.maximum(ends, 0))
    means = np.where(is_between, 1 / abs(ends), 0.0)
    return np.asarray(lagrange_weights(faces, -fractions) @ means)


@inlined_flat
def _common_curvature(a: Lanes, b: Lanes) -> Lanes:
    """The curvature that two neighbours agree on, or zero: minmod(a, b, 4 a - b, 4 b - a)."""
    c = 4.0 * a - b
    d = 4.0 * b - a
    least = smaller(smaller(a, b), smaller(c, d))
    most = larger(larger(a, b), larger(c, d))
    return larger(least, 0.0) + smaller(most, 0.0)


@inlined_flat
def bounded(face: Lanes, far: Lanes, behind: Lanes, f: Lanes, ahead: Lanes, beyond: Lanes, steepest: float) -> Lanes:
    """Hold a face's value within the bounds of Suresh and Huynh. The five cells run from upwind to downwind."""
    rise = f - behind
    curvature = behind + ahead - 2.0 * f
    curvature_ahead = _common_curvature(curvature, f + beyond - 2.0 * ahead)
    curvature_behind = _common_curvature(curvature, far + f - 2.0 * behind)
    # These are their values MD, UL and LC.
    median = 0.5 * (f + ahead - curvature_ahead)
    upper_limit = f + steepest * rise
    large_curvature = f + 0.5 * steepest * (rise + curvature_behind)
    low = larger(smaller(f, smaller(ahead, median)), smaller(f, smaller(upper_limit, large_curvature)))
    high = smaller(larger(f, larger(ahead, median)), larger(f, larger(upper_limit, large_curvature)))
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
    """Stream some vx planes of the window, whose first is plane `offset` of `out`, by their fractions of a cell."""
    nodes = len(inflow)  # of a plane
    stride = window.shape[1] * nodes  # from one cell of the window to the next
    for plane in range(first, stop):
        fraction = fractions[offset + plane]
        w0, w1, w2, w3, w4, w5, w6 = weights[offset + plane]
        # Daru and Tenaud's limit keeps a step of any fraction from making a new extremum.
        steepest = STEEPEST if fraction * (1 + STEEPEST) < 1 else (1 - fraction) / fraction
        for cell in range(-1, len(out)):  # the first pass only finds what flows into the first cell
            source = (UPWIND + cell) * stride + plane * nodes
            own_cell = cell if forwards else len(out) - 1 - cell
            target = (own_cell * out.shape[1] + offset + plane) * nodes
            for k in range(0, nodes, WIDTH):
                left = nodes - k
                here = source + k
                far = load_first(window, here - 2 * stride, left)
                behind = load_first(window, here - stride, left)
                ahead = load_first(window, here + stride, left)
                beyond = load_first(window, here + 2 * stride, left)
                f = load_first(window, here, left)
                face = w0 * load_first(window, here - 3 * stride, left) + w1 * far + w2 * behind + w3 * f
                face += w4 * ahead + w5 * beyond + w6 * load_first(window, here + 3 * stride, left)
                outflow = fraction * bounded(face, far, behind, f, ahead, beyond, steepest)
                if keeps_signs:  # the outflow lies between 0 and f
                    outflow = larger(smaller(f, 0.0), smaller(larger(f, 0.0), outflow))
                if cell >= 0:
                    store_first(out, target + k, left, f + (load_first(inflow, k, left) - outflow))
                store_first(inflow, k, left, outflow)
