"""Sharing work between a rank's threads."""

import threading
from contextlib import closing

import pytest

from parakin.support.team import Team


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("count", "grain"), [(0, 1), (1, 4), (37, 1), (203, 16)])
def test_shared_pieces_cover_the_range_once_and_start_on_the_grain(threads, count, grain):
    pieces = []
    with closing(Team(threads)) as team:
        team.share(lambda _, first, stop: pieces.append(range(first, stop)), count, grain)
    assert sorted(i for piece in pieces for i in piece) == list(range(count))
    assert all(piece.start % grain == 0 for piece in pieces)


def test_a_free_thread_takes_the_work_of_one_that_is_held_up():
    done, finished = [0, 0], threading.Event()

    def work(thread, first, stop):
        if thread == 1 and stop < 100:
            assert finished.wait(60)
        done[thread] += stop - first
        if stop == 100:
            finished.set()

    with closing(Team(2)) as team:
        team.share(work, 100)
    assert done[0] >= 75 and sum(done) == 100
