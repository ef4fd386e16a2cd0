"""Reductions of f for plotting, which hold one plane of it in memory, or in space one cell."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from parakin.plots.view import Frame
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_REACH = 3.5  # in thermal speeds; a Maxwellian is 0.2% of its peak there
_RADII = 100  # of a radial profile
_DIRECTIONS = 300  # that each of its values is a mean over


@dataclass(frozen=True)
class Extent:
    """Where in velocity a uniform plasma is."""

    marginals: list[Array]  # for each axis, the share of the particles at each of its nodes
    density: float
    mean: Array
    reach: float  # the distance from the mean that holds all but the far tails
    peak: float  # 0 if the snapshot has planes alone


def _spacings(frame: Frame) -> Array:
    return np.array([nodes[1] - nodes[0] for nodes in frame.velocities])


def _check_drawable(frame: Frame, total: float) -> None:
    if not 0 < total < math.inf:
        raise InputError(f"{frame.f.path}: f has no positive, finite mass, so it cannot be drawn")


def _marginals_and_peak(frame: Frame) -> tuple[list[Array], float]:
    """Integrate f over each two axes, in one pass."""
    if frame.planes:
        return frame.planes.marginals, 0.0
    sums = [(plane.sum(axis=1), plane.sum(axis=0), plane.max()) for plane in frame.f.planes()]
    over_z, over_y, peaks = map(np.array, zip(*sums, strict=True))
    spacings = _spacings(frame)
    on_nodes = (over_z.sum(axis=1), over_z.sum(axis=0), over_y.sum(axis=0))
    return [own * area for own, area in zip(on_nodes, spacings.prod() / spacings, strict=True)], float(peaks.max())


def extent_of(frame: Frame) -> Extent:
    integrals, peak = _marginals_and_peak(frame)
    spacings = _spacings(frame)
    density = float(integrals[0].sum() * spacings[0])
    _check_drawable(frame, density)
    marginals = [integral / integral.sum() for integral in integrals]

    axes = list(zip(marginals, frame.velocities, strict=True))
    mean = np.array([shares @ nodes for shares, nodes in axes])
    variances = [shares @ (nodes - shares @ nodes) ** 2 for shares, nodes in axes]
    half_box = max(spacings * [len(nodes) for nodes in frame.velocities]) / 2
    reach = np.clip(_REACH * math.sqrt(max(*variances, 0)), 2 * spacings.max(), half_box)
    return Extent(marginals, density, mean, float(reach), peak)


def _even_directions() -> Array:
    """Spread unit vectors evenly over the sphere, on a Fibonacci lattice, as [axis, direction]."""
    index = np.arange(_DIRECTIONS)
    azimuth = index * np.pi * (3 - math.sqrt(5))
    height = (2 * index + 1) / _DIRECTIONS - 1
    radius = np.sqrt(1 - height**2)
    return np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), height])


def radial_profile(frame: Frame, centre: Array, reach: float) -> tuple[Array, Array]:
    """Return speeds up to `reach`, and the mean of f over the sphere of each about `centre`, by cubic interpolation."""
    speeds = np.linspace(0, reach, _RADII)
    corner = np.array([nodes[0] for nodes in frame.velocities])
    offsets = (centre - corner)[:, None, None] + _even_directions()[:, None] * speeds[:, None]
    index = offsets / _spacings(frame)[:, None, None]
    values = np.zeros((_RADII, _DIRECTIONS))
    for i, plane in enumerate(frame.f.planes()):
        near = abs(index[0] - i) < 2
        if near.any():
            d = abs(index[0][near] - i)
            weight = np.where(d < 1, (d * d - 1) * (d - 2) / 2, (1 - d) * (d - 2) * (d - 3) / 6)  # Lagrange's, in vx
            values[near] += weight * map_coordinates(plane, index[1:, near], order=3)
    return speeds, values.mean(axis=1)


def over_vz(frame: Frame) -> Array:
    """Integrate the f of a uniform plasma over vz."""
    return np.asarray(np.array([plane.sum(axis=1) for plane in frame.f.planes()]) * _spacings(frame)[2])


def over_vy_and_vz(frame: Frame) -> Array:
    """Integrate the f of a run in space over vy and vz."""
    if frame.planes:
        integral = frame.planes.marginals[0]
    else:
        integral = np.array([cell.sum(axis=(1, 2)) for cell in frame.f.planes()]) * _spacings(frame)[1:].prod()
    _check_drawable(frame, integral.sum())
    return integral
