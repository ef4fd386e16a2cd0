"""The arithmetic of a convolution's traffic. tests/mpi compares it with what ranks really send."""

import itertools

import numpy as np
import pytest

from parakin.convolution import cost
from parakin.parallel.layout import Layout


@pytest.mark.parametrize("ranks", [(1, 5), (3, 4), (4, 6)])
@pytest.mark.parametrize("per_node", [1, 2, 5, 8, 100])
def test_bytes_between_nodes_are_the_sum_over_peers_on_other_nodes(ranks, per_node):
    layout = Layout(13, ranks)
    for transfer in cost.transfers(layout, 2, 4):
        sent, messages, axis = np.zeros(ranks, int), np.zeros(ranks, int), transfer.axis
        for here, j in itertools.product(np.ndindex(ranks), range(ranks[axis])):
            peer = (here[0], j) if axis else (j, here[1])
            if layout.world_rank(here) // per_node != layout.world_rank(peer) // per_node:
                sent[here] += transfer.across[here[1 - axis]] * transfer.senders[here[axis]] * transfer.receivers[j]
                messages[here] += transfer.calls[here[1 - axis]]
        assert np.array_equal(transfer.bytes(per_node), sent)
        assert np.array_equal(transfer.messages(per_node), messages)


def test_the_larger_transfer_of_pencils_stays_within_a_node():
    *lines, out, back = cost.transfers(Layout(1024, (64, 64)), 1, 4)
    assert out.bytes().sum() + back.bytes().sum() > 1.9 * sum(transfer.bytes().sum() for transfer in lines)
    assert not out.bytes(128).any() and not back.bytes(128).any()


@pytest.mark.parametrize("functions", [1, 9])
def test_a_small_lattice_on_many_ranks_takes_five_transfers(functions):
    calls = [transfer.calls.max() for transfer in cost.transfers(Layout(48, (20, 20)), functions, 4)]
    assert calls == [1, 2, 1, 1]  # the results that overwrite the sources travel apart from the others
