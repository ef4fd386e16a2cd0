"""The extremes and the entropy of a distribution, in one pass."""

import math
from typing import NamedTuple

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import larger, largest, load_first, logarithm, smaller, total
from parakin.support.simd import WIDTH, splat


class Survey(NamedTuple):
    dip: float  # -min f
    peak: float
    mass: float
    negative_mass: float
    entropy: float  # -h^3 sum of x log x, with x = max(f, 0) + floor
    # The entropy that the log form raises, per particle and with no unit: x is measured against the first peak, and
    # x log x goes on as a straight line below the floor.
    disorder: float


@compiled_flat
def _planes(f: Array, first: int, last: int, scale: float, floor: float, out: Array) -> None:
    nodes = f.shape[1] * f.shape[2]
    # Each x log x is taken less its value at f = 0, so that lanes past the end add nothing.
    empty = floor * logarithm(splat(floor))
    for i in range(first, last):
        positive = negative = entropy = splat(0.0)
        dip, peak = splat(-f[i, 0, 0]), splat(f[i, 0, 0])
        for k in range(0, nodes - WIDTH + 1, WIDTH):
            value = load_first(f, i * nodes + k, WIDTH)
            dip, peak = larger(dip, value * -1.0), larger(peak, value)
        for k in range(nodes - nodes % WIDTH, nodes):
            value = splat(f[i, k // f.shape[2], k % f.shape[2]])
            dip, peak = larger(dip, value * -1.0), larger(peak, value)
        for k in range(0, nodes, WIDTH):
            value = load_first(f, i * nodes + k, nodes - k) * scale
            x = larger(0.0, value)
            positive, negative = positive + x, negative - smaller(0.0, value)
            entropy += (x + floor) * logarithm(x + floor) - empty
        for n, found in enumerate((largest(dip), largest(peak), total(positive), total(negative), total(entropy))):
            out[n, i] = found


def survey(domain: Domain, f: Array, peak: float, floor: float) -> Survey:
    """Over all ranks. `floor` is a share of `peak`."""
    out = np.empty((5, len(f)))
    domain.team.run(lambda _, part: _planes(f, part.start, part.stop, 1 / peak, floor, out), range(len(f)))  # type: ignore[attr-defined]
    dip, top = domain.max(out[:2].max(axis=1))
    positive, negative, entropy = domain.sum(out[2:].sum(axis=1))
    unit, floors = peak * domain.cell_volume, floor * domain.box.points**3
    absolute = -unit * (entropy + floors * math.log(floor) + (positive + floors) * math.log(peak))
    with np.errstate(invalid="ignore", divide="ignore"):
        disorder = (negative * (math.log(floor) + 1) - entropy) / (positive - negative)
        return Survey(*map(float, (dip, top, unit * (positive - negative), unit * negative, absolute, disorder)))
