import pytest
from long_step import endless_step, run_until_signalled

pytestmark = pytest.mark.mpi(min_size=4)


@pytest.mark.parametrize(("units", "cells"), [("reduced", 5), ("reduced", 2), ("SI", 3)])
def test_a_signal_to_one_rank_stops_every_group_within_its_step(units, cells, shared_path, caplog):
    """The groups are single ranks, pairs, and single ranks beside one that is idle."""
    result = run_until_signalled(endless_step(units, cells), shared_path, caplog)
    assert (result.finished, result.steps) == (False, 0)
