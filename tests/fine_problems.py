"""Small cases whose grids are fine enough for a coarse lattice, or whose boxes f does not fill."""

import numpy as np
from problems import ELECTRON_MASS, timing


def spreading(kernel=None, form="log", order=2):
    """A plasma that reaches the middle of its box only, and that a field drives beyond that."""
    return {
        "grid": {"points": 44, "length": 33.0},
        "kernel": kernel or {"type": "landau", "coefficient": 0.5},
        "initial": {"type": "bimaxwellian", "anisotropy": 1.3, "temperature": 1.0},
        "applied": {"electric_field": [0.0, 3.0, 0.0]},
        "scheme": {"form": form, "order": order},
    } | timing(0.5, tolerance=1e-3)


def smoothing():
    """A plasma whose automatic ratio rises as it relaxes."""
    return {
        "grid": {"points": 44, "length": 3.4},
        "kernel": {"type": "landau", "coefficient": 0.03},
        "initial": {"type": "gmm"},
    } | timing(2.0, tolerance=2e-3)


def learned(ratio=2):
    return {
        "grid": {"points": 31, "length": 3.8},
        "kernel": {"file": "ocp-fast"},
        "initial": {"type": "bimaxwellian", "anisotropy": 1.5, "drift": [0.1, 0.0, -0.05]},
        "scheme": {"coarsening": ratio},
    } | timing(0.2)


def pair(ratio=2):
    """Two species in unlike boxes, among a third that is fixed."""
    start = {"type": "bimaxwellian", "anisotropy": 1.3, "drift": [1e5, 0.0, -2e5]}
    species = {
        "electrons": {"particle": "electron", "density": 1e17, "temperature": 10.0, "points": 38, "length": 1.5e7},
        "ions": {"mass": 2 * ELECTRON_MASS, "charge": 1, "density": 1e17, "temperature": 14.0, "initial": start},
        "others": {"mass": 1.5 * ELECTRON_MASS, "charge": 1, "density": 3e16, "temperature": 16.0, "fixed": True},
    }
    species["ions"]["length"] = 1.35e7
    scheme = {"order": 4, "coarsening": ratio}
    return {"species": species, "grid": {"points": 35}, "scheme": scheme, "kernel": {"coulomb_log": 1e6}} | timing(
        4e-11
    )


def line(ratio=2, cells=3):
    """A wave in space, with strong collisions."""
    return {
        "space": {"cells": cells, "length": 4 * np.pi},
        "grid": {"points": 32, "length": 11.0},
        "kernel": {"type": "landau", "coefficient": 1.0},
        "initial": {"type": "bimaxwellian", "anisotropy": 1.4, "temperature": 1.0},
        "scheme": {"order": 4, "coarsening": ratio},
    } | timing(0.2, step=0.05)


def gaussian(x, y, z, centre, width):
    return np.exp(-((x - centre) ** 2 + y**2 + z**2) / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5


def _noisy(x, y, z):
    counts = 3e5 * gaussian(x, y, z, 0, 0.3) * (y[0, 1, 0] - y[0, 0, 0]) ** 3
    return np.random.default_rng(1).poisson(counts) / counts.max() * gaussian(0, 0, 0, 0, 0.3)


# Starts for a box of length 3 that try to defeat the estimate of a coarse lattice's error.
HARD_STARTS = {
    "beam": lambda x, y, z: 0.98 * gaussian(x, y, z, 0, 0.3) + 0.02 * gaussian(x, y, z, 0.6, 0.08),
    "edge": lambda x, y, z: 2.0 * (x**2 + y**2 + z**2 < 0.25) + 0.1 * gaussian(x, y, z, 0, 0.25),
    "clumps": lambda x, y, z: (gaussian(x, y, z, -0.7, 0.14) + gaussian(x, y, z, 0.7, 0.14)) / 2,
    "noise": _noisy,
}
