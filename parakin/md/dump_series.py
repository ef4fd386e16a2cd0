"""A set of LAMMPS dumps as one series of steps: in order, joined across processors, without repeats."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from parakin.md.dump_file import DumpFile, Frame
from parakin.support.arrays import Array
from parakin.support.errors import log

VELOCITY = ("vx", "vy", "vz")
SPECIES = ("type", "typelabel", "element", "mass", "q")
_MOST_OPEN_FILES = 64


def _by_number(path: Path) -> list[tuple[int, str]]:
    """dump.2 comes before dump.10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path))]


class DumpSeries:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.steps: dict[int, list[Frame]] = defaultdict(list)
        self._cut: list[Frame] = []
        self._repeats = 0
        files = [
            self._index(path) for path in sorted({path.resolve(): path for path in paths}.values(), key=_by_number)
        ]
        # A restart begins at a later step than the run that it continues, whatever its file is called.
        begins = -1
        for frames in sorted(filter(None, files), key=lambda frames: frames[0].step or 0):
            if begins < (begins := frames[0].step or 0):
                for step in [step for step in self.steps if step >= begins]:
                    del self.steps[step]
                    self._repeats += 1
            for frame in frames:
                self.steps[frame.step or 0].append(frame)
        self.steps = dict(sorted(self.steps.items()))
        if not self.steps:
            raise self._cut[0].fault("the file ends before any frame is whole")
        self.first = next(iter(self.steps.values()))[0]
        # The files of several processors all hold the first step; a run and its restart do not.
        self._in_pieces = len(self.steps[min(self.steps)]) > 1
        if self._in_pieces and "id" not in self.first.columns:
            log.warning(f"{self.first.path}: no ids, so files with the same steps are taken for processors of one run")
        self._drop_cut_step()

    def _index(self, path: Path) -> list[Frame]:
        with DumpFile(path) as dump:
            frames = dump.index() or [Frame(path, 1)]
        if not frames[-1].whole:
            self._cut.append(frames.pop())
        kept: list[Frame] = []
        for frame in frames:
            if missing := [name for name in VELOCITY if name not in frame.columns]:
                raise frame.fault(f"no velocities (column {missing[0]} is missing); dump the columns vx vy vz")
            while kept and (kept[-1].step or 0) >= (frame.step or 0):  # a restart went back to this step
                frame.units = frame.units or kept[-1].units
                kept.pop()
                self._repeats += 1
            kept.append(frame)
        return kept

    def _drop_cut_step(self) -> None:
        pieces, last = len(self.steps[min(self.steps)]), max(self.steps)
        if self._in_pieces and len(self.steps[last]) < pieces and self._count(last) < self._count(min(self.steps)):
            partial = self.steps.pop(last)[0]
            if not self._cut:
                log.warning(f"{partial}: not every processor wrote this last step, so it is dropped")
        for frame in self._cut:
            if frame.step is not None and frame.step < max(self.steps) and frame.step not in self.steps:
                raise frame.fault("the frame is cut short, but later steps follow; restore this file or leave it out")
            log.warning(f"{frame}: the last frame is cut short, so it is dropped")

    def _count(self, step: int) -> int:
        return sum(frame.count or 0 for frame in self.steps[step])

    def __iter__(self) -> Iterator[tuple[Frame, dict[str, Array]]]:
        """Each step's header and columns, with particles in order of id."""
        left = Counter(frame.path for frames in self.steps.values() for frame in frames)
        opened: dict[Path, DumpFile] = {}
        with ExitStack() as stack:
            for frames in self.steps.values():
                parts = []
                for frame in frames:
                    if frame.columns != frames[0].columns:
                        raise frame.fault(f"its columns differ from those of {frames[0]}")
                    # Going back in a gzip file means unpacking it again, so files stay open while they are needed.
                    dump = opened.pop(frame.path, None) or DumpFile(frame.path)
                    stack.enter_context(dump)
                    parts.append(
                        dump.read(frame, [name for name in ("id", *VELOCITY, *SPECIES) if name in frame.columns])
                    )
                    left[frame.path] -= 1
                    if left[frame.path] and len(opened) < _MOST_OPEN_FILES:
                        opened[frame.path] = dump
                    else:
                        dump.__exit__()
                yield frames[-1], self._join(frames, parts)
        if self._repeats:
            log.warning(f"{self._repeats} frames were written again after a restart; the later ones are used")

    def _join(self, frames: list[Frame], parts: list[dict[str, Array]]) -> dict[str, Array]:
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if "id" in joined:
            repeated = len(parts) > 1 and len(np.unique(joined["id"])) == len(parts[-1]["id"]) < len(joined["id"])
        else:
            repeated = len(parts) > 1 and np.array_equal(parts[0]["vx"], parts[-1]["vx"])
        if repeated:
            self._repeats += len(parts) - 1
            joined = parts[-1]
        if "id" not in joined:
            return joined
        order = np.argsort(joined["id"])
        if len(twice := np.flatnonzero(np.diff(joined["id"][order]) == 0)):
            raise frames[-1].fault(f"id {joined['id'][order[twice[0]]]} occurs more than once in this step")
        return {name: values[order] for name, values in joined.items()}
