"""Requests to stop. A handler only sets a flag; the ranks act on it together, at a safe point.

This module imports nothing heavy, so that the command line can catch signals from its first moment.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from parakin.support.notebook import in_notebook

_STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_inboxes: dict[int, set[int]] = {}  # by thread: the signals that have come since it began to listen


def received() -> set[int]:
    """The signals caught within this thread's `caught` block."""
    return set(_inboxes.get(threading.get_ident(), ()))


def _deliver(number: int, _: Any) -> None:
    for inbox in list(_inboxes.values()):
        inbox.add(number)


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
    """Only the main thread can catch signals. Other threads hear of those that it catches.

    In Jupyter an interrupt is raised once the block has saved its work, or a loop would go on to its next run.
    """
    thread = threading.get_ident()
    outermost = thread not in _inboxes
    _inboxes.setdefault(thread, set())
    try:
        with _handled(_deliver):
            yield
        if outermost and signal.SIGINT in received() and in_notebook():
            raise KeyboardInterrupt("the work so far is saved; carry a run on with resume=True") from None
    finally:
        if outermost:
            del _inboxes[thread]


def interrupting() -> AbstractContextManager[None]:
    """For work that cannot resume: treat each signal as Ctrl-C, so that scratch files are cleared away."""
    return _handled(signal.default_int_handler)


def ignore_until_exit() -> None:
    """The work is saved; a launcher's second signal must not turn the exit status into a kill."""
    for number in _STOPPING:
        signal.signal(number, signal.SIG_IGN)
