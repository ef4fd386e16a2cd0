"""Do the boxes hold the circles on which a magnetic field takes the particles of a start, and those of a source?

And can the steps follow them?
"""

import math
from collections.abc import Sequence

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.line import Line
from parakin.plasma.naming import Naming
from parakin.simulation.grid_watch import Warnings
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.terms.block import Block
from parakin.terms.gyration import Gyration, maxwellian_about
from parakin.terms.plane_modes import FEWEST_SHELLS

# The shares of the particles whose circles may leave the box.
_TO_WARN = 1e-4
_TO_REFUSE = 1e-2
_MANY_PERIODS = 1e4
_FOLLOWED = 10.0  # tolerances; implicit steps damp a fainter gyration
_UNRESOLVED = 2e-2  # of f, in L1


def check_orbits(problem: Problem, lines: Sequence[Line], f: Sequence[Array], warnings: Warnings) -> None:
    """Collective. It is for a plasma that is not symmetric about its field."""
    for a, gyration in problem.physics(None).gyrations.items():
        line = lines[a]
        member = problem.members[a]
        name = member.naming
        _judge(_share_beyond(line, f[a], gyration), name.subject, name, warnings)
        _check_resolution(line, f[a], gyration, name, warnings)
        _check_periods(problem, line, f[a], gyration, name, warnings)
        if member.source:
            source = Block(line.velocity, problem.scheme).sample(member.source)
            _judge(_share_beyond(line, source[None], gyration), f"the source of {name.subject}", name, warnings)


def _check_resolution(line: Line, f: Array, gyration: Gyration, name: Naming, warnings: Warnings) -> None:
    """The modes hold less detail near the rim of the box than in its middle, and what they miss does not turn."""
    missed = gyration.modes(line.box).operator(np.zeros_like, 0.0, 1.0)
    size, whole = line.sum([sum(abs(missed(line.velocity, cell)).sum() for cell in f), f.sum()])
    if size > _UNRESOLVED * whole:
        details = f"({100 * size / whole:.2g}% of f cannot be turned); {name.refine}"
        warnings.give(f"the grid does not resolve the gyration of {name.subject}", details)


def _check_periods(
    problem: Problem, line: Line, f: Array, gyration: Gyration, name: Naming, warnings: Warnings
) -> None:
    """In space the watch on the steps tells of that."""
    time = problem.case.time
    periods = abs(gyration.frequency) * time.end / (2 * math.pi)
    if problem.case.space or periods < _MANY_PERIODS:
        return
    domain = line.velocity
    modes = gyration.modes(line.box)
    departure = f[0] - maxwellian_about(modes.disc, domain, f[0])
    gyrating = modes.operator(lambda m: 1.0 * (m != 0), 0.0, 0.0)(domain, departure)
    size, whole = domain.sum([abs(gyrating).sum(), f.sum()])
    if size > _FOLLOWED * time.tolerance * whole:
        warnings.give(
            f"the steps must follow the gyration of {name.subject}",
            f"for as long as an asymmetry about the field lasts, and the run spans {periods:.1e} periods; "
            "if their phase does not matter, make the start and any source symmetric about it, such as rings",
        )


def _share_beyond(line: Line, f: Array, gyration: Gyration) -> float:
    """That of the particles of f[cell, vx, vy, vz] which lie outside the disc that the box holds across the field."""
    disc = gyration.disc(line.box)
    if disc.shells < FEWEST_SHELLS:
        return 1.0
    is_beyond = ~disc.holds(line.velocity)
    beyond, whole = line.sum([sum(abs(cell * is_beyond).sum() for cell in f), f.sum()])
    return float(beyond / whole)


def _judge(share: float, what: str, name: Naming, warnings: Warnings) -> None:
    subject = f"the magnetic field turns {what} out of the box"
    remedy = f"the box must hold a whole circle about v = 0 across the field, so {name.widen}"
    details = f"({100 * share:.3g}% of the particles); {remedy}"
    if share > _TO_REFUSE:
        raise InputError(f"{subject} {details}")
    if share > _TO_WARN:
        warnings.give(subject, details)
