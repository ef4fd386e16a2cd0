"""The state of a new run, checked against its grids, and what that start fixes for the run."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parakin.case.problem import Problem
from parakin.case.resolution import judge_start
from parakin.case.species import SpeciesCase
from parakin.case.species_account import doubts
from parakin.case.start import file_checksum, onset_age
from parakin.case.starts import Start, start_of
from parakin.collision.invariants import restore_bulk
from parakin.parallel.collective import on_root, warn
from parakin.parallel.domain import Domain
from parakin.parallel.moments import Moments, mode_powers
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.distributions import Shape
from parakin.simulation.accounts import Origin
from parakin.simulation.grid_watch import Warnings, check_grids, why_lost
from parakin.simulation.gyrotropy import is_symmetric
from parakin.simulation.measuring import Measurement
from parakin.simulation.orbits import check_orbits
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.terms.state import State, Supplies
from parakin.vlasov.field import charge_of, field_of
from parakin.vlasov.step_length import FAINT, Waves

_SUBLATTICE_IMBALANCE = 0.02
_CELLS_IN_A_WAVE = 8  # with fewer, streaming takes over 0.1% from a wave for each cell that it passes
_ONE_MODE = 0.9  # of the power of the ripples, for a start to count as a wave


def first_state(problem: Problem, phase_space: PhaseSpace, callers: Mapping[int, Any], warnings: Warnings) -> State:
    """Collective. `callers` has the starts that replace the case's. Fixed species are checked only here."""
    comm = phase_space.comm
    verdicts = on_root(comm, lambda: judge_start(problem, dict(enumerate(phase_space.cut.boxes)), callers))
    for subject, details in verdicts.items():
        warnings.give(subject, details)
    starts = [start_of(problem, phase_space, a, callers.get(a)) for a in range(len(problem.members))]
    space = phase_space.space
    state = State(0.0, [start.f for start in starts], np.zeros(space.cells), Supplies.nothing(len(starts)))

    found = Measurement.of(problem, phase_space, state, peak=0.0, with_fixed=True)
    if lost := why_lost(found):
        raise InputError(lost)
    if problem.case.space:
        for own in found.moments:
            own.refuse_empty(InputError, "the start", "give each cell a plasma that the grid resolves")
        _check_wave_lengths(problem, found, callers, warnings)
    may_keep_an_imbalance = problem.scheme.has_sublattices or not problem.has_fitted_boxes
    if may_keep_an_imbalance and not verdicts and len(starts) == 1 and phase_space.line.cells.start == 0:
        _check_sublattices(problem, phase_space.domains[0], state.f[0][0])
    for a, start in enumerate(starts):
        _make_exact(problem, phase_space, a, start)
    if isinstance(problem.case, SpeciesCase):
        for doubt in doubts(problem.case):
            warn(comm, doubt)
    check_grids(warnings, found, found)
    if not is_symmetric(problem, phase_space.lines, state.f, callers):
        check_orbits(problem, phase_space.lines, state.f, warnings)

    if space.field:
        moments = [Moments.of(line, f) for line, f in zip(phase_space.lines, state.f, strict=True)]
        state.field = field_of(charge_of(problem.plasma, moments), space)
    return state


def origin_of(problem: Problem, phase_space: PhaseSpace, state: State, callers: Mapping[int, Any]) -> Origin:
    """Collective. What a first state fixes, but for its linear waves, which need the kernel."""
    moments = [Moments.of(line, f) for line, f in zip(phase_space.lines, state.f, strict=True)]
    peak = phase_space.line.max([state.f[a].max(initial=0) for a in problem.plasma.moving]).max()
    files = [own.path for a, own in enumerate(problem.members) if own.path and a not in callers]
    origin = Origin(float(peak), on_root(phase_space.comm, lambda: " ".join(map(file_checksum, files))))
    origin = replace(origin, is_symmetric=is_symmetric(problem, phase_space.lines, state.f, callers))

    if kernel := problem.kernel:
        own = moments[0].resolved_by(phase_space.cut.boxes[0])
        start = problem.members[0].start
        is_formula = isinstance(start, Shape) and not callers and not problem.case.space
        hottest = problem.members[0].shape.temperature if is_formula else own.temperature.max()
        ages = on_root(phase_space.comm, lambda: [onset_age(path, kernel.units.time) for path in files])
        on_root(phase_space.comm, lambda: _check_kernel(problem, own))
        origin = replace(
            origin,
            bulk=kernel.reduced(*own.bulk),
            compression_temperature=kernel.compression_temperature(hottest),
            onset_age=sum(ages),
        )
    if problem.case.space:
        waves = Waves.of(problem.plasma, moments, phase_space.space)
        origin = replace(origin, wavenumber=waves.strongest_wavenumber(), smearing_step=waves.smearing_step())
    return origin


def _check_kernel(problem: Problem, moments: Moments) -> None:
    """In space, the watch tells of cells that are outside a kernel's range of couplings."""
    assert problem.kernel
    problem.kernel.warn_unless_trained_for(moments.density, moments.temperature)
    if not problem.case.space and (message := problem.kernel.outside_range(*moments.bulk)):
        log.warning(message)
    if message := problem.kernel.hole_at_centre(*moments.bulk):
        log.warning(message)


def _make_exact(problem: Problem, phase_space: PhaseSpace, a: int, start: Start) -> None:
    """Give each cell just the density, flow and temperature that it should have."""
    if start.bulks is None:
        return
    name = problem.members[a].naming
    with phase_space.line.in_groups():
        for cell, bulk in zip(start.f, start.bulks, strict=True):
            if not restore_bulk(phase_space.domains[a], cell, bulk):
                raise InputError(f"the grid cannot hold the flow and temperature of {name.subject}; {name.refine}")


def _check_wave_lengths(problem: Problem, found: Measurement, callers: Mapping[int, Any], warnings: Warnings) -> None:
    """Does each wave have enough cells? In a start that is no formula, the wave is the mode of most of its ripples."""
    cells = found.space.cells
    modes = []
    for a, member in enumerate(problem.members):
        if isinstance(member.start, Shape) and a not in callers:
            modes.append(member.start.wave.mode if member.start.wave else 0)
        elif cells > 2:
            modes.append(_main_mode(found.moments[a].ripples()))
    mode = max(modes, default=0)
    if 2 * mode == cells:
        raise InputError("the start alternates from cell to cell, a wave that cells cannot resolve; use more")
    if mode * _CELLS_IN_A_WAVE > cells:
        warnings.give(
            "the wave is only", f"{cells / mode:.3g} cells long, and will be damped too fast; raise space.cells"
        )


def _main_mode(ripples: Array) -> int:
    power = mode_powers(ripples)
    is_a_wave = abs(ripples).max() > FAINT and power.max() > _ONE_MODE * power.sum()
    return int(power.argmax()) if is_a_wave else 0


def _check_sublattices(problem: Problem, domain: Domain, f: Array) -> None:
    """Central differences conserve the mass of each sublattice of odd and even nodes, so an imbalance never goes."""
    masses = []
    for parities in itertools.product((0, 1), repeat=3):
        sublattice = (
            slice((parity - start) % 2, None, 2) for parity, start in zip(parities, domain.start, strict=True)
        )
        masses.append(f[tuple(sublattice)].sum())
    totals = domain.sum(masses)
    imbalance = abs(totals / totals.mean() - 1).max()
    if imbalance > _SUBLATTICE_IMBALANCE:
        name = problem.members[0].naming
        remedy = name.refine if name.is_fitted else f"{name.refine} or lower {name.length_key}"
        warn(
            domain.comm,
            f"the grid does not resolve the start: its odd and even nodes differ in mass by {imbalance:.0%}; {remedy}",
        )
