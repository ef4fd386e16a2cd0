"""The arithmetic of a convolution's traffic. tests/mpi compares it with what ranks really send."""

import itertools

import numpy as np
import pytest

from parakin.convolution import cost
from parakin.parallel.layout import Layout
from parakin.runs.traffic import transfer_traffic


@pytest.mark.parametrize("ranks", [(1, 5), (3, 4), (4, 6)])
@pytest.mark.parametrize("per_node", [1, 2, 5, 8, 100])
def test_bytes_between_nodes_are_the_sum_over_peers_on_other_nodes(ranks, per_node):
    layout = Layout((13,) * 3, ranks)
    for transfer in cost.transfers(layout, 2, 4):
        within, between, messages, axis = 0, 0, 0, transfer.axis
        for here, j in itertools.product(np.ndindex(ranks), range(ranks[axis])):
            peer = (here[0], j) if axis else (j, here[1])
            if peer == here:
                continue
            amount = transfer.across[here[1 - axis]] * transfer.senders[here[axis]] * transfer.receivers[j]
            messages += transfer.calls[here[1 - axis]]
            if layout.world_rank(here) // per_node == layout.world_rank(peer) // per_node:
                within += amount
            else:
                between += amount
        sent = transfer_traffic(transfer, layout.world_ranks() // per_node)
        assert (sent.within_nodes, sent.between_nodes, sent.messages) == (within, between, messages)


def test_the_larger_transfer_of_pencils_stays_within_a_node():
    layout = Layout((1024,) * 3, (64, 64))
    nodes = layout.world_ranks() // 128
    *lines, out, back = (transfer_traffic(transfer, nodes) for transfer in cost.transfers(layout, 1, 4))
    assert out.bytes + back.bytes > 1.9 * sum(sent.bytes for sent in lines)
    assert out.between_nodes == back.between_nodes == 0


@pytest.mark.parametrize("functions", [1, 9])
def test_a_small_lattice_on_many_ranks_takes_five_transfers(functions):
    calls = [transfer.calls.max() for transfer in cost.transfers(Layout((48,) * 3, (20, 20)), functions, 4)]
    assert calls == [1, 2, 1, 1]  # the results that overwrite the sources travel apart from the others
