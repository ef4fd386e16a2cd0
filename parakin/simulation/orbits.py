"""Do the boxes hold the circles on which a magnetic field takes the particles of a start, and those of a source?"""

from collections.abc import Sequence

from parakin.case.problem import Problem
from parakin.parallel.line import Line
from parakin.plasma.naming import Naming
from parakin.simulation.grid_watch import Warnings
from parakin.support.arrays import Array
from parakin.support.errors import InputError
from parakin.terms.block import Block
from parakin.terms.plane_modes import FEWEST_SHELLS, Disc

# The shares of the particles whose circles may leave the box.
_TO_WARN = 1e-4
_TO_REFUSE = 1e-2


def check_orbits(problem: Problem, lines: Sequence[Line], f: Sequence[Array], warnings: Warnings) -> None:
    """Collective. It is for a plasma that is not symmetric about its field."""
    for a, gyration in problem.physics(None).gyrations.items():
        line = lines[a]
        member = problem.members[a]
        name = member.naming
        _judge(_share_beyond(line, f[a], gyration.axis), name.subject, name, warnings)
        if member.source:
            source = Block(line.velocity, problem.scheme).sample(member.source)
            _judge(_share_beyond(line, source[None], gyration.axis), f"the source of {name.subject}", name, warnings)


def _share_beyond(line: Line, f: Array, axis: int) -> float:
    """That of the particles of f[cell, vx, vy, vz] which lie outside the disc that the box holds across the axis."""
    disc = Disc.of(line.box, axis)
    if disc.shells < FEWEST_SHELLS:
        return 1.0
    is_beyond = ~disc.holds(line.velocity, axis)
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
