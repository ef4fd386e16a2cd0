"""Ranks that lack the same machine code at the same time."""

import importlib

import numba
import pytest
from mpi4py import MPI

from parakin.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
LOOP = """\
from parakin.support.compiling import compiled
@compiled
def doubled(x):
    return 2 * x
"""


def test_one_rank_compiles_and_the_others_load(shared_path, monkeypatch):
    on_root(WORLD, lambda: (shared_path / "shared_loop.py").write_text(LOOP))
    monkeypatch.syspath_prepend(shared_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    doubled = importlib.import_module("shared_loop").doubled
    WORLD.Barrier()
    assert doubled(21) == 42
    assert WORLD.allreduce(len(doubled.stats.cache_misses)) == 1
