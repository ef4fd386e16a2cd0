"""Between the solver's own objects and what a snapshot holds, including those of earlier releases."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.cut import Cut
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Axis, Box
from parakin.simulation import reach
from parakin.simulation.accounts import Origin, Tallies
from parakin.stepping.time_scheme import Carryover
from parakin.storage.snapshot import Blocks, Record, Restart
from parakin.support.arrays import Array
from parakin.terms.state import State, Supplies
from parakin.vlasov.linear_wave import LinearWave


@dataclass(frozen=True)
class Resumable:
    """All that a solver goes on from."""

    state: State
    origin: Origin
    tallies: Tallies
    carryover: Carryover = Carryover()  # noqa: RUF009
    coarsening: int = 1  # the ratio of the last step, or 0 if that no longer counts


def as_restart(problem: Problem, phase_space: PhaseSpace, resumable: Resumable, flow: Array) -> Restart:
    """The arrays are views, so write them before the next step. `flow` is the mean velocity of a moving species."""
    state = resumable.state
    origin = resumable.origin
    tallies = resumable.tallies
    carryover = resumable.carryover
    names = problem.plasma.names
    cut = phase_space.cut
    # Fifteen digits give back the length that a box was made from.
    lengths = {name: float(f"{box.longest:.15g}") for name, box in zip(names, cut.whole.boxes, strict=True)}
    reached = {name: max(box.shape) for name, box in zip(names, cut.boxes, strict=True)}
    fitted = {names[a]: list(map(asdict, cut.boxes[a].axes)) for a, own in enumerate(problem.members) if own.fitting}
    record = Record(
        peak=origin.peak,
        mean=flow.tolist(),
        temperature=origin.compression_temperature,
        kernel_checksum=problem.kernel_checksum,
        start_checksum=origin.start_checksum,
        onset_age=origin.onset_age,
        is_symmetric=origin.is_symmetric,
        bulk=list(origin.bulk),
        wavenumber=origin.wavenumber,
        harmless_step=origin.smearing_step,
        start_waves=[wave.as_record() for wave in origin.waves],
        time=state.time,
        electric_field=state.field.tolist() if problem.case.space else [],
        supplies=state.supplied.from_outside.tolist(),
        energy_from=state.supplied.energy_from.tolist(),
        supplied=state.supplied.momentum_and_energy.tolist(),
        lengths=lengths if problem.units.is_si else {},
        reached=reached if cut.is_narrowed else {},
        boxes=fitted,
        coarsening=resumable.coarsening,
        step=tallies.steps,
        evaluations=tallies.earlier_convolutions,
        local_evaluations=tallies.earlier_local_evaluations,
        strongest_wave=tallies.strongest_wave,
        filtered=tallies.filtered,
        momentum_correction=tallies.momentum_correction,
        proposal=_finite(carryover.proposal),
        inner_proposal=_finite(carryover.inner_proposal),
        history_times=list(carryover.times),
    )

    def blocks(f: list[Array]) -> Blocks:
        return {name: phase_space.as_seen(own) for name, own in zip(names, f, strict=True)}

    return Restart(record, blocks(state.f), tuple(map(blocks, carryover.arrays)))


def stored_boxes(problem: Problem, record: Record) -> list[Box]:
    """The whole boxes of a stored state."""
    boxes = problem.boxes(record.lengths or {"": 1.0})
    for a, name in enumerate(problem.plasma.names):
        if name in record.boxes:
            x, y, z = (Axis(**axis) for axis in record.boxes[name])
            boxes[a] = Box((x, y, z))
    return boxes


def stored_cut(problem: Problem, record: Record, ranks: int) -> Cut:
    """That of the boxes which a stored state was on, or of wider cubes if these ranks cannot share those."""
    whole = problem.cut(stored_boxes(problem, record), ranks)
    if not record.reached:
        return whole
    return reach.shareable(whole.reaching([record.reached[name] for name in problem.plasma.names]))


def from_restart(problem: Problem, phase_space: PhaseSpace, restart: Restart) -> Resumable:
    """Collective. It takes over the restart's arrays."""

    def arrays(blocks: Blocks) -> list[Array]:
        return [
            blocks[name].reshape(line.shape) for name, line in zip(problem.plasma.names, phase_space.lines, strict=True)
        ]

    f = arrays(restart.f)
    record = restart.state if restart.state.supplies else _upgraded(problem, phase_space, restart.state, f)
    field = np.array(record.electric_field or [0.0])
    origin = Origin(
        peak=record.peak,
        start_checksum=record.start_checksum,
        bulk=tuple(record.bulk),
        compression_temperature=record.temperature,
        onset_age=record.onset_age,
        is_symmetric=record.is_symmetric,
        wavenumber=record.wavenumber,
        smearing_step=record.harmless_step,
        waves=[LinearWave.of_record(wave) for wave in record.start_waves],
    )
    tallies = Tallies(
        steps=record.step,
        earlier_convolutions=record.evaluations,
        earlier_local_evaluations=record.local_evaluations,
        strongest_wave=record.strongest_wave,
        filtered=record.filtered,
        momentum_correction=record.momentum_correction,
    )
    carryover = Carryover(
        proposal=record.proposal or math.inf,
        inner_proposal=record.inner_proposal or math.inf,
        times=tuple(record.history_times),
        arrays=tuple(map(arrays, restart.history)),
    )
    state = State(record.time, f, field, Supplies.nothing(len(f)))
    state.supplied.from_outside[:] = record.supplies
    state.supplied.energy_from[:] = record.energy_from or 0  # after an earlier release, the count begins here
    return Resumable(state, origin, tallies, carryover, record.coarsening)


def _finite(step: float) -> float | None:
    return step if step < math.inf else None


def _upgraded(problem: Problem, phase_space: PhaseSpace, record: Record, f: list[Array]) -> Record:
    """A record of release 0.3.0 or earlier, in today's terms. What it lacks is taken from the present state."""
    supplies = Supplies.nothing(len(f))
    supplies.momentum_and_energy[:] = record.supplied or 0
    record = replace(record, supplies=supplies.from_outside.tolist())
    if problem.units.is_si and problem.case.kernel.type == "learned":
        record = _out_of_reduced_units(problem, record)
    if not record.peak:
        peaks = phase_space.line.max([f[a].max(initial=0) for a in problem.plasma.moving])
        record = replace(record, peak=float(peaks.max()))
    if problem.kernel and not record.bulk:
        moments = Moments.of(phase_space.line, f[0]).resolved_by(phase_space.cut.boxes[0])
        record = replace(record, bulk=list(problem.kernel.reduced(*moments.bulk)))
    return record


def _out_of_reduced_units(problem: Problem, record: Record) -> Record:
    """Those releases solved a species under a learned kernel in the kernel's units, and stored these in them."""
    assert problem.kernel
    units = problem.kernel.units
    field_unit = abs(problem.plasma.masses[0] / problem.plasma.charges[0]) * units.speed / units.time
    return replace(
        record,
        peak=record.peak * units.density / units.speed**3,
        proposal=record.proposal and record.proposal * units.time,
        inner_proposal=record.inner_proposal and record.inner_proposal * units.time,
        history_times=[time * units.time for time in record.history_times],
        wavenumber=record.wavenumber / units.length,
        harmless_step=record.harmless_step * units.time,
        strongest_wave=record.strongest_wave * field_unit,
        filtered=record.filtered * field_unit**2,
        start_waves=[],
    )
