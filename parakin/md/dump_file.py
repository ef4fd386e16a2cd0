"""One LAMMPS text dump: where its frames lie, and the columns of one frame."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from parakin.md.dump_text import DAMAGE, DumpText
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_LONGEST_LINE = 1 << 16


class _Truncated(Exception):
    """The file ends inside a frame."""


@dataclass
class Frame:
    """The header of a frame, and the place of its rows."""

    path: Path
    number: int  # counted from 1 in its file
    step: int | None = None
    time: float | None = None
    units: str | None = None
    count: int | None = None
    volume: float | None = None
    columns: list[str] = field(default_factory=list)
    offset: int = 0
    size: int = 0
    whole: bool = False
    lacks_only_line_end: bool = False

    def __str__(self) -> str:
        return f"{self.path}: frame {self.number}" + ("" if self.step is None else f" (step {self.step})")

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")


class DumpFile:
    """Nothing larger than one frame is ever held."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = DumpText(path)
        self._pending = b""
        self._position = 0
        self._cut = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._text.close()

    def index(self) -> list[Frame]:
        """Every frame in the file; only the last can be less than whole."""
        frames: list[Frame] = []
        while True:
            frame = Frame(self.path, len(frames) + 1)
            try:
                if not self._skip_blank():
                    return [*frames, frame] if self._cut else frames
                self._read_header(frame)
                self._skip_rows(frame)
            except _Truncated:
                return [*frames, frame]
            except DAMAGE as error:
                raise frame.fault(f"cannot be read: {error}") from None
            frames.append(frame)

    def read(self, frame: Frame, names: Sequence[str]) -> dict[str, Array]:
        """The named columns, as numbers."""
        try:
            text = self._text.read(frame.offset, frame.size)
        except (*DAMAGE, EOFError) as error:
            raise frame.fault(f"cannot be read: {error}") from None
        # Naming every column makes the parser check the length of each row.
        layout = [(f"c{i}", _column_type(name, names)) for i, name in enumerate(frame.columns)]
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                rows = np.loadtxt(io.BytesIO(text), layout, comments=None, ndmin=1)
        except ValueError as error:
            cause = str(error).split(";")[0].replace("the dtype passed requires", "the header names")
            raise frame.fault(f"damaged row: {cause}") from None
        if len(rows) != frame.count:
            raise frame.fault(f"{len(rows)} rows, but NUMBER OF ATOMS is {frame.count}")
        return {name: rows[f"c{frame.columns.index(name)}"] for name in names}

    def _fill(self) -> bool:
        try:
            block = self._text.next_block()
        except EOFError:
            block = b""
            self._cut = True
        self._pending += block
        return bool(block)

    def _take(self, size: int) -> bytes:
        taken = self._pending[:size]
        self._pending = self._pending[size:]
        self._position += len(taken)
        return taken

    def _skip_blank(self) -> bool:
        while not (rest := self._pending.removeprefix(b"\xef\xbb\xbf").lstrip()):
            self._take(len(self._pending))
            if not self._fill():
                return False
        self._take(len(self._pending) - len(rest))
        return True

    def _line(self, frame: Frame) -> str:
        while (end := self._pending.find(b"\n")) < 0:
            if len(self._pending) > _LONGEST_LINE:
                raise frame.fault("not a LAMMPS text dump; write it with `dump custom`")
            if not self._fill():
                raise _Truncated
        return self._take(end + 1).decode("latin-1").strip()

    def _read_header(self, frame: Frame) -> None:
        while not frame.columns:
            line = self._line(frame)
            try:
                match line.split():
                    case ["ITEM:", "UNITS"]:
                        frame.units = self._line(frame)
                    case ["ITEM:", "TIME"]:
                        frame.time = float(self._line(frame))
                    case ["ITEM:", "TIMESTEP"] if frame.step is None:
                        frame.step = int(self._line(frame))
                    case ["ITEM:", "NUMBER", "OF", "ATOMS"]:
                        frame.count = int(self._line(frame))
                    case ["ITEM:", "BOX", "BOUNDS", *flags]:
                        frame.volume = _volume([[float(x) for x in self._line(frame).split()] for _ in "xyz"], flags)
                    case ["ITEM:", "ATOMS", *columns] if columns:
                        frame.columns = columns
                    case _:
                        hint = "the frame before has too many rows" if frame.number > 1 else "is this a text dump?"
                        raise frame.fault(f"expected an ITEM line of a frame's header, found {line[:40]!r}; {hint}")
            except InputError:
                raise
            except ValueError as error:
                raise frame.fault(f"bad value under '{line[:40]}': {error}") from None
        for item, value in (("TIMESTEP", frame.step), ("NUMBER OF ATOMS", frame.count), ("BOX BOUNDS", frame.volume)):
            if value is None or not 0 <= value < 2**63:
                raise frame.fault(f"ITEM: {item} is missing or out of range")
        if frame.time is not None and not np.isfinite(frame.time):
            raise frame.fault("ITEM: TIME is not finite")

    def _skip_rows(self, frame: Frame) -> None:
        """A row counts only with its line end: a number cut short would still parse."""
        frame.offset = self._position
        missing = frame.count or 0
        tail = b""
        while missing:
            if not self._pending and not self._fill():
                frame.lacks_only_line_end = missing == 1 and len(tail.split()) == len(frame.columns)
                raise _Truncated
            ends = np.flatnonzero(np.frombuffer(self._pending, np.uint8) == ord("\n"))[:missing]
            missing -= len(ends)
            rows = tail + self._take(len(self._pending) if missing else ends[-1] + 1)
            if b"ITEM:" in rows:
                raise frame.fault(f"the next frame begins before all {frame.count} rows of this one")
            tail = rows[rows.rfind(b"\n") + 1 :][-_LONGEST_LINE:]
        frame.size = self._position - frame.offset
        frame.whole = True


def _column_type(name: str, wanted: Sequence[str]) -> str:
    if name not in wanted:
        return "S1"
    return {"id": "i8", "type": "S16", "typelabel": "S16", "element": "S16"}.get(name, "f8")


def _volume(rows: list[list[float]], flags: list[str]) -> float:
    """A triclinic header gives the bounding box, which is larger than the cell by the tilts."""
    box = np.array(rows)
    if box.shape != (3, 4 if "abc" in flags else 3 if "xy" in flags else 2):
        raise ValueError("wrong count of numbers")
    if "abc" in flags:
        return float(abs(np.linalg.det(box[:, :3])))
    sides = box[:, 1] - box[:, 0]
    if "xy" in flags:
        xy, xz, yz = box[:, 2]
        sides -= [np.ptp([0, xy, xz, xy + xz]), abs(yz), 0]
    if not (sides > 0).all():
        raise ValueError("a side of the box is not positive")
    return float(sides.prod())
