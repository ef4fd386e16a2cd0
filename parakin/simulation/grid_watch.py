"""Do the grids still hold their species? The warnings, and the reasons to stop."""

from mpi4py import MPI
from scipy import constants

from parakin.case.fallback import UNRESOLVED
from parakin.case.problem import Member
from parakin.case.resolution import BARELY_RESOLVED, OVERFLOWING, automatic_box_remedy
from parakin.case.species_account import RELATIVISTIC
from parakin.parallel.collective import warn
from parakin.simulation.measuring import Measurement, SpeciesMeasurement
from parakin.species.boxes import EDGE_SHARE

_UNTIL_MOVED = 30.0  # how far past `EDGE_SHARE` the edge of a box may get, if the box follows its species
_NEGATIVE_TO_WARN = 1e-3  # of the mass
_NEGATIVE_TO_STOP = 2e-2
_NEGATIVE_TO_STOP_IN_SPACE = 0.1  # the filaments of a strong wave ring on any grid, while its moments stay good
_RESOLVED_IN_SPACE = 1.0  # the thermal speed over the spacing of vx; streaming and the field need more than collisions
_FEWEST_LEFT = 1e-100  # of the first density; float64 needs room below f for its floor and its tails


class Warnings:
    """Gives each warning once."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self._given: set[str] = set()

    def give(self, subject: str, details: str) -> None:
        if subject not in self._given:
            self._given.add(subject)
            warn(self.comm, f"{subject} {details}")


def why_lost(now: Measurement) -> str:
    """What shows that a species is beyond its grid, with the remedy; or nothing."""
    problem = now.problem
    for a, own in now.species.items():
        member = problem.members[a]
        name = member.naming
        if 0 <= own.whole.mass < _FEWEST_LEFT * now.supplied.lost[a]:
            return f"next to nothing is left of {name.subject}; end the run sooner"
        if not problem.stops_when_lost:
            continue
        or_automatic = automatic_box_remedy(problem, member)
        if own.edge_shares.max() > OVERFLOWING:
            found = f"{own.edge_shares.max():.0%} of the peak is at its edge"
            # A fitted box keeps up with f, so what is at its edge is ringing.
            remedy = name.a_finer_grid if member.fitting and member.box_follows else name.a_wider_box
            return f"{name.does_not_fit} ({found}); start a new run with {remedy}{or_automatic}"
        if own.resolutions.min() < UNRESOLVED:
            found = f"a thermal speed is {own.resolutions.min():.2g} spacings"
        elif own.negative_share > (_NEGATIVE_TO_STOP_IN_SPACE if problem.case.space else _NEGATIVE_TO_STOP):
            found = f"{own.negative_share:.0%} of their mass is negative"
        else:
            continue
        remedy = f"start a new run with {name.a_finer_grid}{or_automatic}"
        return f"the grid does not resolve {name.subject} ({found}); {remedy}"
    return ""


def check_grids(warnings: Warnings, now: Measurement, before: Measurement) -> None:
    """Warn of each species that its grid barely holds. `before` is from the start of the last step."""
    problem = now.problem
    when = f"at t = {problem.units.shown_time(now.time)}"
    for a, own in now.species.items():
        member = problem.members[a]
        _check_edge(warnings, member, own, before.species[a], when)
        _check_resolution(warnings, member, own, when)
        is_growing = own.negative_share > 1.001 * before.species[a].negative_share
        if own.negative_share > _NEGATIVE_TO_WARN and is_growing:
            name = member.naming
            subject = f"{name.name} have negative mass" if name.name else "the negative mass is growing"
            warnings.give(subject, f"{when} ({own.negative_share:.1%} of the mass); {name.refine}")
        if problem.units.is_si and own.rms_speed > RELATIVISTIC * constants.c:
            details = f"{when} ({own.rms_speed / constants.c:.2g} c along an axis), but this equation is not"
            warnings.give(f"{member.naming.name} are relativistic", details)


def _check_edge(
    warnings: Warnings, member: Member, own: SpeciesMeasurement, before: SpeciesMeasurement, when: str
) -> None:
    name = member.naming
    share = own.edge_shares.max()
    if member.fitting and member.box_follows:  # it moves before the next step, so only what outlasts a move counts
        share = min(share, before.edge_shares.max())
    if share > EDGE_SHARE * (_UNTIL_MOVED if member.box_follows else 1):
        subject = f"{name.name} reach the edge of their box" if name.name else "f reaches the edge of the box"
        remedy = name.refine if member.box_follows else name.widen
        where = _in_cell(own, int(own.edge_shares.argmax()))
        warnings.give(subject, f"{where}{when} ({share:.0e} of the peak); {remedy}")


def _check_resolution(warnings: Warnings, member: Member, own: SpeciesMeasurement, when: str) -> None:
    name = member.naming
    is_in_space = len(own.edges) > 1
    needed = [_RESOLVED_IN_SPACE if is_in_space else BARELY_RESOLVED, BARELY_RESOLVED, BARELY_RESOLVED]
    if (own.resolutions_by_axis >= needed).all():
        return
    resolution = own.resolutions.min()
    cell = int(own.resolutions.argmin())
    details = f"{when} (a thermal speed is {resolution:.2g} spacings); {name.refine}"
    if name.name:
        warnings.give(f"the grid barely resolves {name.name}", _in_cell(own, cell) + details)
    else:
        warnings.give("the grid does not resolve", f"cell {cell} {details}" if is_in_space else f"f {details}")


def _in_cell(own: SpeciesMeasurement, cell: int) -> str:
    return f"in cell {cell} " if len(own.edges) > 1 else ""
