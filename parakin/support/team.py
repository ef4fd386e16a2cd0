"""Threads within one rank."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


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

    def close(self) -> None:
        self._pool.shutdown()
