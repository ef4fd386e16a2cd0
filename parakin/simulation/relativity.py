"""The warning that particles near the speed of light, which this equation knows nothing of."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import constants

from parakin.parallel.line import Line
from parakin.parallel.phase_space import PhaseSpace
from parakin.simulation.grid_watch import Warnings
from parakin.simulation.measuring import Measurement
from parakin.support.arrays import Array

_FAST = constants.c / 2  # there m v^2 / 2 is 19% below the true kinetic energy
_NOTEWORTHY = 0.1  # of a species' kinetic energy; a Maxwellian has that much in fast particles at T = 0.027 m c^2


def check_speeds(warnings: Warnings, phase_space: PhaseSpace, f: Sequence[Array], now: Measurement) -> None:
    """Collective. It goes by energy, since a tail of runaways has few particles and hardly moves the mean speed."""
    problem = now.problem
    for a in problem.plasma.moving if problem.units.is_si else ():
        line = phase_space.lines[a]
        if math.hypot(*(abs(axis.nodes).max() for axis in line.box.axes)) <= _FAST:
            continue
        share = (_fast_energies(line, f[a]) / now.moments[a].energy).max()
        if share > _NOTEWORTHY:
            warnings.give(
                f"{problem.plasma.names[a]} are relativistic",
                f"at t = {problem.units.shown_time(now.time)} (those above half the speed of light have {share:.0%} "
                "of their energy), but this equation is not",
            )


def _fast_energies(line: Line, f: Array) -> Array:
    """In each cell, for particles of unit mass."""
    domain = line.velocity
    vx, vy, vz = domain.velocities()
    squares = vx**2 + vy**2 + vz**2
    squares *= squares > _FAST**2
    own = np.einsum("nijk,ijk->n", f, squares) * domain.cell_volume / 2
    return line.gather(domain.sum(own)[:, None])[:, 0]
