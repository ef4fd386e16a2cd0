"""Progress of a long task: a bar on a terminal or in Jupyter, plain periodic lines in a log file."""

import logging
import os
import sys
import time
from typing import Self

import psutil
from tqdm import tqdm

from parakin.support.errors import log
from parakin.support.notebook import in_notebook

_FIRST_LINE_SECONDS = 2.0  # a shorter task logs nothing
_LINE_SECONDS = 30.0  # the intervals between lines double until they reach this
_LAUNCHERS = ("mpiexec", "mpirun", "hydra_pmi_proxy", "orterun", "prterun")


def on_terminal() -> bool:
    """A launcher puts a pipe or a pseudo-terminal between a rank and its output, so ask where the launcher writes."""
    choice = os.environ.get("PARAKIN_PROGRESS")
    if choice:
        return choice == "bar"
    if in_notebook():
        return True
    try:
        launchers = [parent for parent in psutil.Process().parents() if parent.name().startswith(_LAUNCHERS)]
        if any(launcher.name() == "prterun" for launcher in launchers):
            return False  # Open MPI 5 holds back a line until it ends, so a bar would never show
        if launchers:
            return os.readlink(f"/proc/{launchers[-1].pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, psutil.Error):
        return False
    return sys.stderr.isatty()


def _is_wanted() -> bool:
    """A notebook shows progress unasked, unless the level of parakin's own log is set above information."""
    return log.isEnabledFor(logging.INFO) or (log.level == logging.NOTSET and in_notebook() and on_terminal())


class Progress:
    """Silent unless `visible` and parakin's log shows information, as it does under the command line, or in Jupyter."""

    def __init__(self, label: str, total: float, done: float = 0.0, *, visible: bool = True) -> None:
        self._label = label
        self._total = total
        self._first = done
        self._done = done
        self._visible = visible and _is_wanted()
        self._start = time.monotonic()
        self._next_line = self._start + _FIRST_LINE_SECONDS
        self._bar = None
        if self._visible and on_terminal():
            layout = "{desc} {percentage:3.0f}% |{bar:24}| {elapsed}, {remaining} left{postfix}"
            stream = sys.stdout if in_notebook() else sys.stderr  # Jupyter shows stderr in red
            self._bar = tqdm(
                desc=label, total=total, initial=done, bar_format=layout, smoothing=0.05, leave=False, file=stream
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self) -> None:
        self.update(self._done + 1)

    def update(self, done: float, note: str = "") -> None:
        now = time.monotonic()
        self._done = done
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(min(done, self._total) - self._bar.n)
        elif self._visible and now >= self._next_line and done > self._first:
            elapsed = now - self._start
            left = tqdm.format_interval(max(0, elapsed * (self._total - done) / (done - self._first)))
            log.info(f"{self._label} {done / self._total:4.0%}, {left} left" + (f", {note}" if note else ""))
            self._next_line = now + min(_LINE_SECONDS, max(_FIRST_LINE_SECONDS, elapsed))
