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
    """What an integrator and the diagnostics watch in f."""

    dip: float  # -min f
    peak: float
    mass: float
    negative_mass: float
    entropy: float  # -h^3 sum of x log x, with x = max(f, 0) + floor
    # The entropy that the log form raises, per particle and with no unit: x is measured against the first peak, and
    # x log x goes on as a straight line below the floor.
    disorder: float


@compiled_flat
def _survey_planes(f: Array, first: int, stop: int, scale: float, floor: float, out: Array) -> None:
    """Write out[:, i] for some vx planes: -min f, max f, and the sums of the two signs and of x log x of scale * f."""
    nodes = f.shape[1] * f.shape[2]
    # Each x log x is taken less its value at f = 0, so that lanes past the end add nothing.
    empty = floor * logarithm(splat(floor))
    for i in range(first, stop):
        # The extremes must not see those lanes at all, so the last nodes are taken one by one.
        dip = splat(-f[i, 0, 0])
        peak = splat(f[i, 0, 0])
        for k in range(0, nodes - WIDTH + 1, WIDTH):
            value = load_first(f, i * nodes + k, WIDTH)
            dip = larger(dip, value * -1.0)
            peak = larger(peak, value)
        for k in range(nodes - nodes % WIDTH, nodes):
            value = splat(f[i, k // f.shape[2], k % f.shape[2]])
            dip = larger(dip, value * -1.0)
            peak = larger(peak, value)

        positive = negative = entropy = splat(0.0)
        for k in range(0, nodes, WIDTH):
            value = load_first(f, i * nodes + k, nodes - k) * scale
            x = larger(0.0, value)
            positive += x
            negative -= smaller(0.0, value)
            entropy += (x + floor) * logarithm(x + floor) - empty
        for n, found in enumerate((largest(dip), largest(peak), total(positive), total(negative), total(entropy))):
            out[n, i] = found


def survey(domain: Domain, f: Array, peak: float, floor: float, unreached: int = 0) -> Survey:
    """Survey f over all ranks, with zeros on `unreached` nodes beyond the domain. `floor` is a share of `peak`."""
    planes = np.empty((5, len(f)))
    domain.team.share(lambda _, first, stop: _survey_planes(f, first, stop, 1 / peak, floor, planes), len(f))
    dip, highest = domain.max(planes[:2].max(axis=1))
    positive, negative, x_log_x = domain.sum(planes[2:].sum(axis=1))  # all of f / peak

    unit = peak * domain.cell_volume
    floors = floor * (math.prod(domain.box.shape) + unreached)
    if unreached:
        dip = max(dip, -0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Survey(
            dip=float(dip),
            peak=float(highest),
            mass=float(unit * (positive - negative)),
            negative_mass=float(unit * negative),
            entropy=float(-unit * (x_log_x + floors * math.log(floor) + (positive + floors) * math.log(peak))),
            disorder=float((negative * (math.log(floor) + 1) - x_log_x) / (positive - negative)),
        )
