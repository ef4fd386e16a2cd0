"""The collision invariants 1, v and |v|^2 / 2."""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.plasma.outline import Bulk
from parakin.support.arrays import Array

# The invariants 1, x, y, z and (x^2 + y^2 + z^2) / 2, as combinations of these powers of (x, y, z).
_POWERS = np.vstack([np.zeros(3, int), np.eye(3, dtype=int), 2 * np.eye(3, dtype=int)])
_INVARIANTS = np.vstack([np.eye(4, 7), [0, 0, 0, 0, 0.5, 0.5, 0.5]])
_NEWTON_STEPS, _ROUND_OFF = 30, 1e-13
_MOST_MASS_RESTORED = 0.6  # beyond this share, the result would be another distribution


def local_moments(domain: Domain, f: Array) -> Array:
    """This rank's share of the mass, the three of momentum, and the three of the integral of v_a^2 f."""
    columns = f.sum(axis=2)
    marginals = columns.sum(axis=1), columns.sum(axis=0), f.sum(axis=1).sum(axis=0)
    moments = [
        (marginal * v**power).sum() for power in (1, 2) for marginal, v in zip(marginals, domain.nodes, strict=True)
    ]
    return domain.cell_volume * np.array([marginals[0].sum(), *moments])


def invariants(domain: Domain, f: Array) -> Array:
    """Mass, the three components of momentum, and energy."""
    moments = domain.sum(local_moments(domain, f))
    return np.array([*moments[:4], moments[4:].sum() / 2])


def tilt(domain: Domain, f: Array, missing: Array, scratch: Array) -> None:
    """One Newton step that adds `missing` to the invariants of f, by a factor exp(a + b . v + c |v|^2).

    The factor keeps every sign, and its logarithm lies in the operator's null space.
    """
    spacing = domain.box.spacing
    in_cells = _gram(domain, f, np.zeros(3), spacing)[0]
    centre = in_cells[1:4] / in_cells[0]
    variance = (2 * in_cells[4] / in_cells[0] - centre @ centre) / 3
    mean, speed = spacing * centre, spacing * np.sqrt(max(variance, 1))
    mass, momentum, energy = missing[0], missing[1:4] / speed, missing[4] / speed**2
    drift = mean / speed
    thermal = np.array([mass, *(momentum - drift * mass), energy - drift @ momentum + drift @ drift * mass / 2])
    _tilt(domain, f, _gram(domain, f, mean, speed), thermal, mean, speed, scratch)


def restore_bulk(domain: Domain, f: Array, wanted: Bulk) -> bool:
    """Tilt f until it has this mass, mean and temperature to round-off. False if the grid cannot hold them."""
    mean, speed, scratch = wanted.mean, np.sqrt(wanted.temperature), domain.zeros()
    target, previous = wanted.mass * np.array([1, 0, 0, 0, 1.5]), np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_NEWTON_STEPS):
            gram = _gram(domain, f, mean, speed)
            missing = target - gram[0]
            if not (np.isfinite(gram).all() and abs(missing[0]) < _MOST_MASS_RESTORED * wanted.mass):
                break
            error = abs(missing).max() / wanted.mass
            if max(error, previous) < _ROUND_OFF:
                return True
            _tilt(domain, f, gram, missing, mean, speed, scratch)
            previous = error
    return False


def top_up(domain: Domain, f: Array, wanted: Bulk) -> bool:
    """As `restore_bulk`, for an f whose ringing defeats a tilt: it adds a multiple of the Maxwellian instead."""
    mean, speed = wanted.mean, np.sqrt(wanted.temperature)
    x, y, z = np.ix_(*((nodes - centre) / speed for nodes, centre in zip(domain.nodes, mean, strict=True)))
    half_square, target = (x**2 + y**2 + z**2) / 2, wanted.mass * np.array([1, 0, 0, 0, 1.5])
    maxwellian, missing = np.exp(-half_square), target - _gram(domain, f, mean, speed)[0]
    c = np.linalg.lstsq(_gram(domain, maxwellian, mean, speed), missing)[0]
    f += maxwellian * (c[0] + c[1] * x + c[2] * y + c[3] * z + c[4] * half_square)
    left = abs(target - _gram(domain, f, mean, speed)[0]).max()
    return bool(abs(missing).max() < _MOST_MASS_RESTORED * wanted.mass and left < _ROUND_OFF * wanted.mass)


def _gram(domain: Domain, f: Array, mean: Array, speed: float) -> Array:
    """The integrals of f times each product of two invariants of (v - mean) / speed. All are in units of mass."""
    x, y, z = (
        np.vander((nodes - centre) / speed, 5, increasing=True)
        for nodes, centre in zip(domain.nodes, mean, strict=True)
    )
    moments = domain.cell_volume * domain.sum(np.tensordot(x.T, y.T @ (f @ z), axes=1).ravel()).reshape(5, 5, 5)
    products = _POWERS[:, None] + _POWERS
    return _INVARIANTS @ moments[products[..., 0], products[..., 1], products[..., 2]] @ _INVARIANTS.T


def _tilt(domain: Domain, f: Array, gram: Array, missing: Array, mean: Array, speed: float, scratch: Array) -> None:
    size = abs(gram).max()
    c = np.linalg.lstsq(gram / size, missing / size)[0]
    thermal = [(nodes - centre) / speed for nodes, centre in zip(domain.nodes, mean, strict=True)]
    x, y, z = np.ix_(*(slope * v + c[4] * v**2 / 2 for slope, v in zip(c[1:4], thermal, strict=True)))
    np.add(c[0] + x + y, z, out=scratch)
    # Far from the bulk the exponent can overflow, and f is zero there.
    np.minimum(scratch, 700, out=scratch)
    f += np.multiply(np.expm1(scratch, out=scratch), f, out=scratch)
