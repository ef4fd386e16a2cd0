"""Do the boxes hold the circles on which a magnetic field takes the particles of a start, and those of a source?"""

from collections.abc import Sequence

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.line import Line
from parakin.plasma.naming import Naming
from parakin.simulation.grid_watch import Warnings
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.terms.block import Block
from parakin.terms.gyration import Gyration
from parakin.terms.plane_modes import FEWEST_SHELLS

# The shares of the particles whose circles may leave the box.
_TO_WARN = 1e-4
_TO_REFUSE = 1e-2
_UNRESOLVED = 2e-2  # of f, in L1


def check_orbits(problem: Problem, lines: Sequence[Line], f: Sequence[Array], warnings: Warnings) -> None:
    """Collective. It is for a plasma that is not symmetric about its field."""
    for a, gyration in problem.physics(None).gyrations.items():
        line = lines[a]
        member = problem.members[a]
        name = member.naming
        _judge(_share_beyond(line, f[a], gyration), name.subject, name, warnings)
        _check_resolution(line, f[a], gyration, name, warnings)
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
