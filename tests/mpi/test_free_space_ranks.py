"""The pruned transform on several ranks, against a plain convolution and its predicted traffic."""

import pytest
from helpers import relative
from mpi4py import MPI
from mpi4py_fft.pencil import Transfer
from plain_convolution import Problem

from parakin.convolution import cost
from parakin.parallel.domain import Domain
from parakin.parallel.layout import MESSAGE_BYTES
from parakin.plasma.box import Box

pytestmark = pytest.mark.mpi(min_size=4)


@pytest.fixture
def messages(monkeypatch):
    """The count of other ranks in each transfer that mpi4py-fft has made."""
    peers = []

    def count_calls(name):
        method = getattr(Transfer, name)

        def counting(transfer, *arrays):
            peers.append(transfer.comm.size - 1)
            method(transfer, *arrays)

        monkeypatch.setattr(Transfer, name, counting)

    count_calls("forward")
    count_calls("backward")
    return peers


def planned_for_this_rank(layout, functions, sources):
    sent = messages = 0
    for transfer in cost.transfers(layout, functions, sources):
        place, across = layout.position[transfer.axis], layout.position[1 - transfer.axis]
        received = transfer.receivers.sum() - transfer.receivers[place]
        sent += transfer.across[across] * transfer.senders[place] * received
        messages += transfer.calls[across] * (len(transfer.receivers) - 1)
    return sent, messages


@pytest.mark.parametrize("decomposition", ["slab", "pencil"])
@pytest.mark.parametrize(("points", "functions", "threads"), [(5, 1, 1), (11, 2, 2), (16, 1, 1), (18, 1, 1)])
@pytest.mark.parametrize("message_bytes", [0, 100_000, MESSAGE_BYTES])
def test_results_and_traffic_of_each_count_of_sources(
    decomposition, points, functions, threads, message_bytes, messages, monkeypatch
):
    monkeypatch.setattr("parakin.parallel.layout.MESSAGE_BYTES", message_bytes)
    world, errors, sent, predicted = MPI.COMM_WORLD, [], [], []
    with Domain(Box.cube(points, 8.0), world, 1, threads, decomposition) as domain:
        problem, layout, traffic = Problem(domain, functions), domain.layout, domain.traffic
        for count in (1, 4, 3):
            sources, traffic.bytes, traffic.messages = problem.sources(count), 0, 0
            messages.clear()
            errors.append(relative(problem.found(sources), problem.expected(sources)))
            sent += [traffic.bytes, traffic.messages, sum(messages)]
            own_bytes, own_messages = planned_for_this_rank(layout, functions, count)
            predicted += [own_bytes, own_messages, own_messages]
        places = tuple(comm.rank for comm in domain.along)
    assert all(error < 1e-13 for error in errors)
    assert sent == predicted
    assert places == layout.position and layout.world_rank(places) == layout.world_ranks()[places] == world.rank
