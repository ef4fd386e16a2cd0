"""Requests to stop. A handler only sets a flag; the ranks act on it together, at a safe point.

This module imports nothing heavy, so that the command line can catch signals from its first moment.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_received: list[int] = []
_depth = 0


def received() -> int:
    """The number of the first signal caught, or 0."""
    return _received[0] if _received else 0


@contextmanager
def _handled(handler: Callable[[int, Any], Any]) -> Iterator[None]:
    numbers = _STOPPING if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(number, handler) for number in numbers]
    try:
        yield
    finally:
        for number, earlier in zip(numbers, before, strict=True):
            if signal.getsignal(number) is handler:
                signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextmanager
def caught() -> Iterator[None]:
    global _depth
    _depth += 1
    try:
        with _handled(lambda number, _: _received.append(number)):
            yield
    finally:
        _depth -= 1
        if not _depth:
            _received.clear()


def interrupting() -> AbstractContextManager[None]:
    """For work that cannot resume: treat each signal as Ctrl-C, so that scratch files are cleared away."""
    return _handled(signal.default_int_handler)


def ignore_until_exit() -> None:
    """The work is saved; a launcher's second signal must not turn the exit status into a kill."""
    for number in _STOPPING:
        signal.signal(number, signal.SIG_IGN)
