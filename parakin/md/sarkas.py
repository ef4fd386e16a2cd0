"""Sarkas's output: a file checkpoint_STEP.npz for each stored step, with `vel[particle, 3]` and `time`."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from parakin.md.npz_file import DamagedArchive, NpzFile
from parakin.md.source import ONE_SPECIES, Given, Source, by_number, two_runs
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log


def is_checkpoint(file: NpzFile) -> bool:
    return file.shapes.get("vel", ())[1:] == (3,) and file.shapes.get("time") in ((), (1,))


def _step(path: Path) -> int:
    return int(found[1]) if (found := re.search(r"(\d+)$", path.stem)) else 0


def _timed(paths: Sequence[Path]) -> Iterator[tuple[float, NpzFile]]:
    for path in paths:
        try:
            file = NpzFile(path)
        except DamagedArchive:
            if path != paths[-1] or len(paths) == 1:
                raise
            log.warning(f"{path}: the last frame is cut short, so it is dropped")
            return
        if not is_checkpoint(file):
            raise InputError(
                f"{path}: one of several .npz files must hold vel[particle, 3] and its time, as Sarkas writes them; "
                "give an array [frame, particle, 3] by itself"
            )
        if not math.isfinite(time := file.numbers("time").item()):
            raise InputError(f"{path}: its time is not finite")
        yield time, file


def from_sarkas(paths: Sequence[Path], given: Given) -> Source:
    timed = sorted(_timed(sorted(paths, key=lambda path: (_step(path), by_number(path)))), key=lambda pair: pair[0])
    first = timed[0][1]
    for (before, earlier), (time, file) in itertools.pairwise(timed):
        if time == before:  # each phase of a simulation counts from 0
            raise two_runs(earlier.path, file.path, f"both hold the time {time:g}")
        if file.shapes["vel"] != first.shapes["vel"]:
            raise two_runs(first.path, file.path, "they differ in their count of particles")
    for time, second in timed[1:2]:
        given.check_interval(time - timed[0][0], _step(second.path) - _step(first.path), second.path)
    # Sarkas's `id` numbers the species, not the particles.
    if first.distinct("names") > 1 or 1 < first.distinct("id") < first.shapes["vel"][0]:
        raise InputError(f"{first.path}: several particle types; {ONE_SPECIES}")

    def frames() -> Iterator[tuple[str, float, Array]]:
        for time, file in timed:
            yield str(file.path), time, file.numbers("vel")

    return Source(given.scales(first.path), len(timed), frames())
