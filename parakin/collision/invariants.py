"""The collision invariants 1, v and |v|^2 / 2: summing them over f, and giving f the sums that it should have."""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.parallel.moments import plane_moments
from parakin.plasma.outline import Bulk
from parakin.support.arrays import Array

# The invariants 1, x, y, z and (x^2 + y^2 + z^2) / 2, as combinations of these powers of (x, y, z).
_POWERS = np.vstack([np.zeros(3, int), np.eye(3, dtype=int), 2 * np.eye(3, dtype=int)])
_INVARIANTS = np.vstack([np.eye(4, 7), [0, 0, 0, 0, 0.5, 0.5, 0.5]])
_PER_PARTICLE = np.array([1, 0, 0, 0, 1.5])  # the invariants of any f, with velocities in its own thermal units
_NEWTON_STEPS = 30  # a tilt that converges at all needs far fewer
_ROUND_OFF = 1e-13  # of the mass
_MOST_MASS_RESTORED = 0.6  # beyond this share, the result would be another distribution
_LARGEST_EXPONENT = 700  # whose exponential does not overflow


def local_moments(domain: Domain, f: Array) -> Array:
    """This rank's share of the integrals of f times 1, vx, vy, vz, vx^2, vy^2 and vz^2."""
    planes = plane_moments(domain, f)
    mass, y, z, yy, zz = planes.sum(axis=0)
    vx = domain.nodes[0]
    current = vx * planes[:, 0]
    return np.array([mass, current.sum(), y, z, (vx * current).sum(), yy, zz])


def local_invariants(domain: Domain, f: Array) -> Array:
    """This rank's share of the mass, the three components of the momentum, and the energy of f."""
    moments = local_moments(domain, f)
    return np.array([*moments[:4], moments[4:].sum() / 2])


def invariants(domain: Domain, f: Array) -> Array:
    """Those of f, over all ranks."""
    return domain.sum(local_invariants(domain, f))


def tilt(domain: Domain, f: Array, missing: Array, scratch: Array) -> None:
    """Add `missing` to the invariants of f, by one Newton step for a factor exp(a + b . v + c |v|^2).

    The factor keeps every sign, and its logarithm lies in the operator's null space.
    """
    # Newton's matrix is well conditioned in f's own thermal units. So first find those, in units of the spacing.
    spacing = domain.box.widest_spacing
    sums = _gram_matrix(domain, f, np.zeros(3), spacing)[0]
    centre = sums[1:4] / sums[0]
    variance = (2 * sums[4] / sums[0] - centre @ centre) / 3
    mean = spacing * centre
    speed = spacing * np.sqrt(max(variance, 1))
    missing = in_thermal_units(missing, mean, speed)
    _newton_step(domain, f, _gram_matrix(domain, f, mean, speed), missing, mean, speed, scratch)


def add_invariants(domain: Domain, f: Array, missing: Array, mean: Array, speed: float, scratch: Array) -> None:
    """Add just `missing` to the invariants of f, by a factor a + b . v + c |v|^2. f has about this mean and speed."""
    gram = _gram_matrix(domain, f, mean, speed)
    factor = _combination(domain, gram, in_thermal_units(missing, mean, speed), mean, speed, scratch)
    f += np.multiply(factor, f, out=scratch)


def in_thermal_units(integrals: Array, mean: Array, speed: float) -> Array:
    """From the integrals of the invariants of v, those of (v - mean) / speed."""
    drift = mean / speed
    mass = integrals[0]
    momentum = integrals[1:4] / speed
    energy = integrals[4] / speed**2
    heat = energy - drift @ momentum + drift @ drift * mass / 2
    return np.array([mass, *(momentum - drift * mass), heat])


def restore_bulk(domain: Domain, f: Array, wanted: Bulk) -> bool:
    """Tilt f until it has this mass, mean and temperature to round-off. Returns False if the grid cannot hold them."""
    speed = np.sqrt(wanted.temperature)
    scratch = domain.zeros()
    previous_error = np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_NEWTON_STEPS):
            gram = _gram_matrix(domain, f, wanted.mean, speed)
            missing = wanted.mass * _PER_PARTICLE - gram[0]
            if not (np.isfinite(gram).all() and abs(missing[0]) < _MOST_MASS_RESTORED * wanted.mass):
                break
            error = abs(missing).max() / wanted.mass
            if max(error, previous_error) < _ROUND_OFF:
                return True
            _newton_step(domain, f, gram, missing, wanted.mean, speed, scratch)
            previous_error = error
    return False


def top_up(domain: Domain, f: Array, wanted: Bulk) -> bool:
    """Do as `restore_bulk` does, for an f whose ringing defeats a tilt: add a multiple of the Maxwellian instead."""
    speed = np.sqrt(wanted.temperature)

    def still_missing() -> Array:
        return np.asarray(wanted.mass * _PER_PARTICLE - _gram_matrix(domain, f, wanted.mean, speed)[0])

    x, y, z = np.ix_(*_thermal_nodes(domain, wanted.mean, speed))
    energy = (x**2 + y**2 + z**2) / 2
    maxwellian = np.exp(-energy)
    missing = still_missing()
    c = np.linalg.lstsq(_gram_matrix(domain, maxwellian, wanted.mean, speed), missing)[0]
    f += maxwellian * (c[0] + c[1] * x + c[2] * y + c[3] * z + c[4] * energy)
    is_restored = abs(still_missing()).max() < _ROUND_OFF * wanted.mass
    return bool(is_restored and abs(missing).max() < _MOST_MASS_RESTORED * wanted.mass)


def _thermal_nodes(domain: Domain, mean: Array, speed: float) -> list[Array]:
    """This rank's nodes on each axis, as (v - mean) / speed."""
    return [(nodes - centre) / speed for nodes, centre in zip(domain.nodes, mean, strict=True)]


def _gram_matrix(domain: Domain, f: Array, mean: Array, speed: float) -> Array:
    """The integrals of f times each product of two invariants of (v - mean) / speed. All are in units of mass."""
    x, y, z = (np.vander(nodes, 5, increasing=True) for nodes in _thermal_nodes(domain, mean, speed))
    own = np.tensordot(x.T, y.T @ (f @ z), axes=1)  # [a, b, c] is the sum of f x^a y^b z^c
    moments = domain.cell_volume * domain.sum(own.ravel()).reshape(own.shape)
    products = _POWERS[:, None] + _POWERS
    return _INVARIANTS @ moments[products[..., 0], products[..., 1], products[..., 2]] @ _INVARIANTS.T


def _combination(domain: Domain, gram: Array, missing: Array, mean: Array, speed: float, out: Array) -> Array:
    """The combination of invariants whose product with f has the `missing` ones."""
    size = abs(gram).max()
    c = np.linalg.lstsq(gram / size, missing / size)[0]
    nodes = _thermal_nodes(domain, mean, speed)
    x, y, z = np.ix_(*(slope * v + c[4] * v**2 / 2 for slope, v in zip(c[1:4], nodes, strict=True)))
    return np.add(c[0] + x + y, z, out=out)


def _newton_step(
    domain: Domain, f: Array, gram: Array, missing: Array, mean: Array, speed: float, scratch: Array
) -> None:
    """Multiply f by the exponential of the combination of invariants that adds `missing`, to first order."""
    exponent = _combination(domain, gram, missing, mean, speed, scratch)
    # Far from the bulk the exponent can overflow, and f is zero there.
    np.minimum(exponent, _LARGEST_EXPONENT, out=exponent)
    relative_change = np.expm1(exponent, out=scratch)
    f += np.multiply(relative_change, f, out=scratch)
