"""Where a rank's time goes."""

from time import perf_counter
from typing import Self

PARTS = ("transforms", "transfers", "local", "halos", "reductions", "rest")


class Stopwatch:
    """`with stopwatch("halos"): ...` charges the block to one part, less any block nested in it."""

    def __init__(self) -> None:
        self._open = ["rest"]
        self.reset()

    def reset(self) -> None:
        self._seconds = dict.fromkeys(PARTS, 0.0)
        self._since = perf_counter()

    def __call__(self, part: str) -> Self:
        self._charge()
        self._open.append(part)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._charge()
        self._open.pop()

    def seconds(self) -> dict[str, float]:
        """The time of each part since the last reset."""
        self._charge()
        return dict(self._seconds)

    def _charge(self) -> None:
        """Add the time since the last charge to the innermost open part."""
        now = perf_counter()
        self._seconds[self._open[-1]] += now - self._since
        self._since = now
