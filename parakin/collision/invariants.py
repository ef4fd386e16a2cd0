"""The collision invariants 1, v and |v|^2 / 2."""

from collections.abc import Callable

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array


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


def _combination(c: Array) -> Callable[[Array, Array, Array], Array]:
    return lambda x, y, z: (c[0] + c[1] * x + c[2] * y + c[4] * (x**2 + y**2) / 2) + (c[3] * z + c[4] * z**2 / 2)


def tilt(domain: Domain, f: Array, missing: Array, scratch: Array) -> None:
    """One Newton step that adds `missing` to the invariants of f, by a factor exp(a + b . v + c |v|^2).

    The factor keeps every sign, and its logarithm lies in the operator's null space.
    """
    gram = []
    for unit in np.eye(5):
        gram.append(invariants(domain, np.multiply(domain.evaluate(_combination(unit), scratch), f, out=scratch)))
    domain.evaluate(_combination(np.linalg.lstsq(np.array(gram), missing)[0]), scratch)
    f += np.multiply(np.expm1(scratch, out=scratch), f, out=scratch)
