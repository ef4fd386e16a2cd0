"""LAMMPS dumps as a source: their clock, their plasma, and that each step holds the same particles."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parakin.md.dump_file import Frame
from parakin.md.dump_series import SPECIES, VELOCITY, DumpSeries
from parakin.md.source import AGREEMENT, ONE_SPECIES, Given, Source, check_volumes
from parakin.md.units import STYLES
from parakin.support.arrays import Array
from parakin.support.errors import log


def _check_timestep(headers: Sequence[Frame], timestep: float, given: Given) -> None:
    """Against ITEM: TIME, within each file and from one to the next."""
    intervals = [
        (a, b, b.time - a.time, (b.step or 0) - (a.step or 0))
        for a, b in itertools.pairwise(headers)
        if a.time is not None and b.time is not None and a.step != b.step and b.time > a.time
    ]
    confirmed = any(math.isclose(elapsed, steps * timestep, rel_tol=AGREEMENT) for *_, elapsed, steps in intervals)
    for a, b, elapsed, steps in intervals:
        # The clock of a restarted run begins again, so it can only have fallen behind.
        if not (confirmed and a.path != b.path and elapsed < steps * timestep):
            given.resolve("timestep", elapsed / steps, b)


def _timestep_of_a_broken_clock(frames: Sequence[Frame]) -> float | None:
    """None if ITEM: TIME runs on from each file to the next. Otherwise the step length that the files agree on."""
    pairs = list(itertools.pairwise(frames))
    lengths = [((b.time or 0) - (a.time or 0)) / ((b.step or 0) - (a.step or 0)) for a, b in pairs]
    inside = {n: lengths[n] for n, (a, b) in enumerate(pairs) if a.path == b.path}

    def runs_on(n: int) -> bool:
        """The step length may change where a file begins, so that of either side will do."""
        sides = (
            [inside[m] for m in (n - 1, n + 1) if m in inside] or lengths[max(n - 1, 0) : n] or lengths[n + 1 : n + 2]
        )
        return not sides or any(math.isclose(lengths[n], side, rel_tol=AGREEMENT) for side in sides)

    breaks = [pair for n, pair in enumerate(pairs) if n not in inside and not runs_on(n)]
    if not breaks:
        return None
    before, after = breaks[0]
    timestep = next(iter(inside.values()), 0.0)
    fault = f"ITEM: TIME does not run on from {before.path} as the steps do"
    if timestep <= 0 or not all(math.isclose(length, timestep, rel_tol=AGREEMENT) for length in inside.values()):
        raise after.fault(f"{fault}, and the files show no common step length; pass --timestep")
    log.warning(f"{after}: {fault}; the times come from the steps, each {timestep:.6g} long")
    return timestep


def from_dumps(paths: Sequence[Path], given: Given) -> Source:
    series = DumpSeries(paths)
    headers = [frame for frames in series.steps.values() for frame in frames]
    for frame in headers:
        if frame.units and STYLES.get(frame.units, frame.units) != STYLES.get(given.units, given.units):
            raise frame.fault(f"the dump is in {frame.units} units, but --units is {given.units}; correct the option")
    # ITEM: TIME starts again in a restarted run, so the steps are the safer clock when --timestep is known.
    if timestep := given.timestep:
        _check_timestep(headers, timestep, given)
    elif any(frame.time is None for frame in headers):
        timestep = given.resolve("timestep", None, series.first)
    else:
        timestep = _timestep_of_a_broken_clock([frames[-1] for frames in series.steps.values()])

    check_volumes([frame.volume or 0.0 for frame in headers], series.first.path)

    steps = iter(series)
    first, columns = next(steps)
    if not len(columns["vx"]):
        raise first.fault("no particles")
    species = {name: columns[name][0] for name in SPECIES if name in columns}
    density = len(columns["vx"]) / (first.volume or math.inf)
    ids = columns.get("id")
    scales = given.scales(first, density=density, mass=species.get("mass"), charge=species.get("q"))
    particles = len(columns["vx"])

    def checked(frame: Frame, found: dict[str, Array]) -> tuple[str, float, Array]:
        if len(found["vx"]) != particles:
            raise frame.fault(f"{len(found['vx'])} particles, but the first frame has {particles}; is a file missing?")
        if ids is not None and not np.array_equal(found.get("id", ()), ids):
            raise frame.fault("its ids are not those of the first frame")
        for name, value in species.items():
            if name in found and (found[name] != value).any():
                raise frame.fault(f"several particle types (column {name}); {ONE_SPECIES}")
        time = ((frame.step or 0) - (first.step or 0)) * timestep if timestep else frame.time or 0.0
        return str(frame), time, np.column_stack([found[name] for name in VELOCITY])

    return Source(scales, len(series.steps), itertools.starmap(checked, itertools.chain([(first, columns)], steps)))
