"""Threads within one rank."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from parakin.support.errors import InputError
from parakin.support.options import whole_number

T = TypeVar("T")
MAX_THREADS = 1024


def check_threads(threads: int) -> None:
    if not 1 <= whole_number("threads", threads) <= MAX_THREADS:
        raise InputError(f"threads is {threads}; it should be from 1 to {MAX_THREADS}")


class Team:
    """Runs independent tasks on a rank's threads. Only the calling thread ever uses MPI."""

    def __init__(self, threads: int) -> None:
        self.size = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))

    def run(self, work: Callable[[int, Sequence[T]], None], tasks: Sequence[T]) -> None:
        """Call work(thread, its share of the tasks) on every thread."""
        if self.size == 1:
            return work(0, tasks)
        cuts = [len(tasks) * thread // self.size for thread in range(self.size + 1)]
        others = [self._pool.submit(work, t, tasks[cuts[t] : cuts[t + 1]]) for t in range(1, self.size)]
        work(0, tasks[: cuts[1]])
        for other in others:
            other.result()

    def share(self, work: Callable[[int, int, int], None], count: int, grain: int = 1) -> None:
        """Cover range(count) by calls work(thread, first, stop), where `first` is a multiple of `grain`.

        A thread takes the next piece when it is free, and the pieces shrink, so all end together even if one is slowed.
        """
        if self.size == 1:
            return work(0, 0, count)
        cuts = [0]
        while cuts[-1] < count:
            left = count - cuts[-1]
            piece = grain * math.ceil(left / (2 * self.size * grain))
            cuts.append(min(count, cuts[-1] + piece))
        pieces = deque(itertools.pairwise(cuts))

        def drain(thread: int, _: Sequence[int]) -> None:
            while True:
                try:
                    piece = pieces.popleft()
                except IndexError:
                    return
                work(thread, *piece)

        self.run(drain, range(self.size))

    def close(self) -> None:
        self._pool.shutdown()
