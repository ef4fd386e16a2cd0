"""The weak form of the kinetic equation on sampled pairs, binned once so that training has no batch noise.

    d<psi>/dt = E[omega : (H + H') / 2 + (div_u omega) . (grad psi - grad psi')]

This is linear in g0^2, g1^2 and g2^2. With |u| g^2 interpolated linearly in (|u|, |v|^2, |v'|^2) between
the nodes below, each frame becomes one matrix from nodal values to rates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from parakin.learning.probes import Probes
from parakin.storage.trajectory import Trajectory
from parakin.support.arrays import Array
from parakin.support.compiling import compiled

# In thermal speeds.
_U_NODES = np.array([0.02, 0.25, 0.5, 0.8, 1.1, 1.4, 1.75, 2.1, 2.5, 2.9, 3.3, 3.8, 4.4, 5.0, 5.8, 7.0, 9.0])
_SPEED_NODES = np.array([0.0, 0.45, 0.8, 1.15, 1.5, 1.85, 2.2, 2.6, 3.0, 3.5, 4.1, 4.8, 6.0])
_CHUNK = 512


class Bins:
    """The nodes (|u|, |v|, |v'|) with |v| <= |v'|, less those that no pair of velocities comes near."""

    def __init__(self, temperature: float) -> None:
        self.u = _U_NODES * math.sqrt(temperature)
        self.speed = _SPEED_NODES * math.sqrt(temperature)
        u = np.r_[0, 0, self.u[1:], np.inf]
        speed = np.r_[0, self.speed, np.inf]
        k, i, j = np.indices((len(self.u), len(self.speed), len(self.speed)))
        used = (i <= j) & (speed[j] - speed[i + 2] <= u[k + 2]) & (u[k] <= speed[i + 2] + speed[j + 2])
        self.nodes = k[used], i[used], j[used]
        self.number = np.zeros(used.shape, np.int64)
        self.number[k[used], i[used], j[used]] = self.number[k[used], j[used], i[used]] = np.arange(used.sum())
        self.u_projection, self.speed_projection = _projection(self.u, 1), _projection(self.speed, 2)

    def __len__(self) -> int:
        return len(self.nodes[0])


def _projection(nodes: Array, power: int) -> Array:
    """From a smooth function's nodal values to those of its best fit that is piecewise linear in x^power.

    Plain interpolation would overrate every convex function, by some 4%.
    """
    x = np.interp(np.arange(0.05, len(nodes) - 1, 0.1), np.arange(len(nodes)), nodes)
    unit = np.eye(len(nodes))
    hats = np.array([np.interp(x**power, nodes**power, values) for values in unit]).T
    return np.linalg.lstsq(hats, CubicSpline(nodes, unit)(x))[0]


@dataclass(frozen=True)
class Observations:
    """What one trajectory says about the kernel."""

    times: Array
    changes: Array  # [frame, test function]: <psi> less its first value
    design: Array  # [g, frame, test function, node]: d<psi>/dt is its product with |u| g^2
    noises: Array  # for each test function, the L2 norm that sampling alone gives `changes`

    @property
    def noise(self) -> float:
        return float(np.linalg.norm(self.noises))


def observe(
    trajectory: Trajectory,
    frames: Array,
    probes: Probes,
    bins: Bins,
    pairs: int,
    rng: np.random.Generator,
    done: Callable[[], None],
) -> Observations:
    tests = len(probes.centres)
    means = np.zeros((len(frames), tests))
    design = np.zeros((3, len(frames), tests, len(bins)), "f4")
    variances = 0.0
    for n, frame in enumerate(frames):
        v = trajectory.velocities(frame)
        v -= v.mean(axis=0)
        sums = np.zeros((len(bins), 3, tests), np.float32)
        drawn = 0
        for sweep in range(math.ceil(pairs / len(v))):
            v = rng.permutation(v)
            for start in range(0, len(v), _CHUNK):
                # Each particle pairs with the next, so one evaluation of the test functions serves two pairs.
                chunk = v[start : start + _CHUNK + 1]
                values, first, second = probes(chunk)
                if sweep == 0:
                    means[n] += values[:_CHUNK].sum(axis=0, dtype=float) / len(v)
                if drawn < pairs:
                    _accumulate(sums, chunk, first, second, probes.centres.T.copy(), bins.u, bins.speed**2, bins.number)
                    drawn += len(chunk) - 1
        design[:, n] = sums.transpose(1, 2, 0) / drawn
        variances += 2 * probes.combined(probes(v[:8192])[0]).var(axis=0) / len(v) * (n > 0)
        done()
    changes = probes.combined(means - means[0])
    design = np.array([probes.combined(term) for term in design])
    return Observations(trajectory.times[frames], changes, design, np.sqrt(variances))


@compiled
def _locate(nodes: Array, x: float) -> tuple[int, float, float]:
    """The interval that holds x, the fraction of the way along it, and that fraction's slope."""
    i = min(max(int(np.searchsorted(nodes, x)) - 1, 0), len(nodes) - 2)
    slope = 1 / (nodes[i + 1] - nodes[i])
    return (i, 1.0, 0.0) if x > nodes[-1] else (i, (x - nodes[i]) * slope, slope)


@compiled
def _accumulate(
    sums: Array, v: Array, first: Array, second: Array, centres: Array, u_nodes: Array, squares: Array, number: Array
) -> None:
    """Add the pairs (v[n], v[n + 1]).

    Each gives sigma alpha + (D sigma) beta + tau gamma, with D = 2 (d/da^2 - d/db^2), a = |v| and b = |v'|.
    """
    f4 = np.float32
    tests = sums.shape[2]
    alpha = np.empty(tests, f4)
    beta = np.empty(tests, f4)
    gamma = np.empty(tests, f4)
    cx = centres[0]
    cy = centres[1]
    cz = centres[2]
    for n in range(len(v) - 1):
        x, y, z = v[n]
        ux = x - v[n + 1, 0]
        uy = y - v[n + 1, 1]
        uz = z - v[n + 1, 2]
        u = math.sqrt(ux * ux + uy * uy + uz * uz)
        if u == 0:
            continue
        ex = ux / u
        ey = uy / u
        ez = uz / u
        along = x * ex + y * ey + z * ez
        px, py, pz = 2 * (x - along * ex), 2 * (y - along * ey), 2 * (z - along * ez)  # Pr
        sx, sy, sz = ey * pz - ez * py, ez * px - ex * pz, ex * py - ey * px  # s / |u|
        pr2, a2, skew = px * px + py * py + pz * pz, x * x + y * y + z * z, (2 * along - u) / u  # skew = u.r / u^2
        p = first[n]
        q = first[n + 1]
        pp = second[n]
        qq = second[n + 1]
        for t in range(tests):
            dx = f4(x) - cx[t]
            dy = f4(y) - cy[t]
            dz = f4(z) - cz[t]
            du = dx * f4(ex) + dy * f4(ey) + dz * f4(ez)
            ds = dx * f4(sx) + dy * f4(sy) + dz * f4(sz)
            stretch = f4(2) * ((p[t] - q[t]) * du * f4(1 / u) + q[t])  # u . (grad psi - grad psi') / u^2
            slope = p[t] + q[t]
            bend = pp[t] + qq[t]
            alpha[t] = f4(2) * (slope + bend * (dx * dx + dy * dy + dz * dz - du * du) - stretch)
            beta[t] = f4(0.5) * (p[t] - q[t]) * (dx * f4(px) + dy * f4(py) + dz * f4(pz))
            gamma[t] = (slope - stretch) * f4(pr2) + f4(2) * bend * ds * ds + f4(4 * skew) * beta[t]

        k, tu, _ = _locate(u_nodes, u)
        i, ta, sa = _locate(squares, a2)
        j, tb, sb = _locate(squares, a2 - skew * u * u)
        for corner in range(8):
            dk = corner >> 2
            di = corner >> 1 & 1
            dj = corner & 1
            wu = (tu if dk else 1 - tu) / u
            wa = ta if di else 1 - ta
            wb = tb if dj else 1 - tb
            w = wu * wa * wb
            dw = 2 * wu * ((2 * di - 1) * sa * wb - (2 * dj - 1) * sb * wa)
            node = sums[number[k + dk, i + di, j + dj]]
            g0 = node[0]
            g1 = node[1]
            g2 = node[2]
            for t in range(tests):
                g0[t] += f4(w) * alpha[t] + f4(dw) * beta[t]
            for t in range(tests):
                g1[t] += f4(w) * gamma[t]
            for t in range(tests):
                g2[t] += f4(w * pr2) * alpha[t] + f4(dw * pr2 - 8 * skew * w) * beta[t] - f4(w) * gamma[t]
