"""A set of LAMMPS dumps as one series of steps: in order, joined across processors, without repeats."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from parakin.md.dump_file import DumpFile, Frame
from parakin.md.source import by_number, two_runs
from parakin.support.arrays import Array
from parakin.support.errors import log
from parakin.support.wording import counted

VELOCITY = ("vx", "vy", "vz")
SPECIES = ("type", "typelabel", "element", "mass", "q")
_MOST_OPEN_FILES = 64
_PRINTED_PRECISION = 1e-4  # of the largest velocity; LAMMPS prints six digits unless told otherwise
_NO_LINE_END = "its last row has no line end, so a number may be cut short; if the row is whole, add a line end"


class DumpSeries:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.steps: dict[int, list[Frame]] = defaultdict(list)
        self._cut: list[Frame] = []
        self._repeats = 0
        files = [self._index(path) for path in sorted({path.resolve(): path for path in paths}.values(), key=by_number)]
        self._one_step_each = all(len(frames) < 2 for frames in files)
        # A restart begins at a later step than the run that it continues, whatever its file is called.
        begins = -1
        replaced = {}
        for frames in sorted(filter(None, files), key=lambda frames: frames[0].step or 0):
            if begins < (begins := frames[0].step or 0):
                if begins in self.steps:
                    replaced[begins] = self.steps[begins]
                for step in [step for step in self.steps if step >= begins]:
                    del self.steps[step]
                    self._repeats += 1
            for frame in frames:
                self.steps[frame.step or 0].append(frame)
        self.steps = dict(sorted(self.steps.items()))
        if not self.steps:
            cut = self._cut[0]
            raise cut.fault(_NO_LINE_END if cut.lacks_only_line_end else "the file ends before any frame is whole")
        self.first = next(iter(self.steps.values()))[0]
        # The files of several processors all hold the first step; a run and its restart do not.
        _, *others = self.steps[min(self.steps)]
        self._in_pieces = bool(others)
        for other in others:
            if not math.isclose(other.volume or 0, self.first.volume or 0, rel_tol=_PRINTED_PRECISION):
                raise two_runs(self.first.path, other.path, f"both begin at step {other.step}, in different boxes")
        if others and "id" not in self.first.columns:
            log.warning(
                f"{self.first.path} and {others[0].path} begin at the same step and have no ids, so they are taken "
                "for processors of one run; if they are two runs, import each by itself"
            )
        for step, earlier in replaced.items():
            _check_restart(earlier, self.steps[step])
        if self._one_step_each and not self._in_pieces:  # then nothing but a repeat shows where a restart began
            for before, (frame, *repeats) in itertools.pairwise(self.steps.values()):
                for repeat in repeats[len(before) - 1 :]:
                    _check_restart([frame], [repeat])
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
            if len(kept) > 1 and (kept[0].step or 0) >= (frame.step or 0):
                log.warning(f"{frame}: a run begins again here; all the frames before it are left out")
            while kept and (kept[-1].step or 0) >= (frame.step or 0):  # a restart went back to this step
                frame.units = frame.units or kept[-1].units
                kept.pop()
                self._repeats += 1
            kept.append(frame)
        return kept

    def _drop_cut_step(self) -> None:
        pieces = len(self.steps[min(self.steps)])
        last = max(self.steps)
        if self._in_pieces and len(self.steps[last]) < pieces and self._count(last) < self._particles():
            partial = self.steps.pop(last)[0]
            if not self._cut:
                log.warning(f"{partial}: not every processor wrote this last step, so it is dropped")
        for frame in self._cut:
            if frame.step is not None and frame.step < max(self.steps) and frame.step not in self.steps:
                raise frame.fault("the frame is cut short, but later steps follow; restore this file or leave it out")
            cause = f": {_NO_LINE_END}" if frame.lacks_only_line_end else ""
            log.warning(f"{frame}: the last frame is cut short, so it is dropped{cause}")

    def _particles(self) -> int:
        """In the first step, whose files can be copies as well as pieces."""
        repeats = self._repeats
        _, columns = next(iter(self))
        self._repeats = repeats
        return len(columns["vx"])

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
                    # A compressed file would be unpacked again, so files stay open while they are needed.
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
            log.warning(f"a restart wrote {counted(self._repeats, 'frame')} again; the later of each pair is used")

    def _join(self, frames: list[Frame], parts: list[dict[str, Array]]) -> dict[str, Array]:
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if "id" not in joined:
            if len(parts) > 1 and np.array_equal(parts[0]["vx"], parts[-1]["vx"]):
                self._repeats += len(parts) - 1
                return parts[-1]
            return joined
        order = np.argsort(joined["id"], kind="stable" if len(parts) > 1 else None)
        twice = np.flatnonzero(np.diff(joined["id"][order]) == 0)
        if len(twice):
            owners = np.repeat(np.arange(len(parts)), [len(part["id"]) for part in parts])
            self._check_repeats(frames, joined, owners, order[twice], order[twice + 1])
            order = np.delete(order, twice)
            self._repeats += math.ceil(len(twice) / len(order))
        return {name: values[order] for name, values in joined.items()}

    def _check_repeats(
        self, frames: list[Frame], joined: dict[str, Array], owners: Array, earlier: Array, later: Array
    ) -> None:
        """The rows `earlier` and `later` have the same ids; `owners` gives the frame of each row."""
        for row in earlier[owners[earlier] == owners[later]][:1]:
            raise frames[owners[row]].fault(f"id {joined['id'][row]} occurs more than once in this step")
        if self._one_step_each and not self._in_pieces:  # a restart, which may drift away after its first step
            return
        velocities = np.column_stack([joined[name] for name in VELOCITY])
        change = abs(velocities[later] - velocities[earlier]).max(axis=1)
        if change[worst := change.argmax()] > _PRINTED_PRECISION * abs(velocities).max():
            first, second = (frames[owners[rows[worst]]] for rows in (earlier, later))
            sign = f"both hold step {first.step}, with other velocities, and neither carries on from the other"
            raise two_runs(first.path, second.path, sign)


def _check_restart(earlier: list[Frame], later: list[Frame]) -> None:
    """A restart begins with the velocities that the run before it had. Both lists are the pieces of that step."""
    has_ids = all("id" in frame.columns for frame in earlier + later)
    old, new = (_read_pieces(frames, ("id",) * has_ids + VELOCITY) for frames in (earlier, later))
    before, after = (np.column_stack([columns[name] for name in VELOCITY]) for columns in (old, new))
    if has_ids:
        _, old_rows, new_rows = np.intersect1d(old["id"], new["id"], return_indices=True)
        before = before[old_rows]
        after = after[new_rows]
    else:  # the rows may come in another order
        before = np.sort(before, axis=0)
        after = np.sort(after, axis=0)
    if len(before) != len(after) or not np.isfinite([before, after]).all():
        return
    if abs(after - before).max(initial=0) > _PRINTED_PRECISION * abs(before).max(initial=0):
        sign = f"the second begins at step {later[0].step}, but not with the velocities that the first has there"
        raise two_runs(earlier[0].path, later[0].path, sign)


def _read_pieces(frames: list[Frame], names: Sequence[str]) -> dict[str, Array]:
    parts = []
    for frame in frames:
        with DumpFile(frame.path) as dump:
            parts.append(dump.read(frame, names))
    return {name: np.concatenate([part[name] for part in parts]) for name in names}
