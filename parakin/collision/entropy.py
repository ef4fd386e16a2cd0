"""The entropy that the log form raises."""

import numpy as np

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array


def local_entropy(domain: Domain, f: Array, floor: float) -> float:
    """This rank's share of -h^3 sum of x log x, with x = max(f, 0) + floor."""
    shares = []
    for plane in f:
        x = np.maximum(plane, 0) + floor
        shares.append((x * np.log(x)).sum())
    return float(-domain.cell_volume * np.sum(shares))
