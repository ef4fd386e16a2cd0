"""The eight sublattices of odd and even nodes, between which the log form moves no particles."""

import itertools

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array


def match_sublattices(domain: Domain, f: Array, model: Array, weight: Array) -> None:
    """Move multiples of the weight between the sublattices, until f differs from the model alike on all."""
    parities = itertools.product(range(2), repeat=3)
    parts = [
        tuple(slice((parity - first) % 2, None, 2) for parity, first in zip(own, domain.start, strict=True))
        for own in parities
    ]
    sums = [[model[own].sum() - f[own].sum(), weight[own].sum()] for own in parts]
    missing, weights = domain.sum(np.array(sums)).T
    amounts = missing / weights - missing.sum() / weights.sum()
    for own, amount in zip(parts, np.nan_to_num(amounts), strict=True):
        f[own] += amount * weight[own]
