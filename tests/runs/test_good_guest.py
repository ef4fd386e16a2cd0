"""parakin inside another program: it leaves its host alone, and still ends a job that would hang."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import case, finish, last_f, relative, start
from mpi4py import MPI

import parakin
from parakin.support import signals

PROLOGUE = """
import sys, time
from mpi4py import MPI
import parakin
import parakin.parallel.collective
parakin.parallel.collective.PATIENCE_SECONDS = 0.5
world = MPI.COMM_WORLD
CASE = {"grid": {"points": 8, "length": 4.0}, "kernel": {"type": "landau"}, "initial": {"type": "bimaxwellian"}}
"""
OWN_HOOK = """
sys.excepthook = lambda *error: sys.__excepthook__(*error)
with parakin.Simulation(CASE) as simulation:
    if world.rank == 0:
        raise ValueError("alone")
    world.Barrier()
"""
EXITS = """
simulation = parakin.Simulation(CASE)
if world.rank == 0:
    sys.exit("alone")
simulation.advance(1.0)
"""
EXITS_IN_A_BLOCK = """
with parakin.Simulation(CASE) as simulation:
    if world.rank == 1:
        sys.exit("alone")
    simulation.advance(1.0)
"""
EXITS_BETWEEN_CALLS = """
parakin.Simulation(CASE).close()
if world.rank == 1:
    sys.exit("alone")
parakin.load_case(CASE)
"""


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(OWN_HOOK, id="own hook"),
        pytest.param(EXITS, id="exits"),
        pytest.param(EXITS_IN_A_BLOCK, id="exits in a block", marks=pytest.mark.long),
        pytest.param(EXITS_BETWEEN_CALLS, id="exits between calls", marks=pytest.mark.long),
    ],
)
def test_a_rank_that_leaves_alone_ends_the_job(script):
    status, _, err = finish(start(ranks=2, program=("-c", PROLOGUE + script)))
    assert status == 1
    assert err.count("alone\n") == 1 and err.count("error: rank") == 1


PLOTS_ALONE = """
parakin.load_case(CASE)
if world.rank == 0:
    parakin.plot("absent")
"""


def test_a_call_on_one_rank_alone_is_told_what_it_needs():
    status, _, err = finish(start(ranks=2, program=("-c", PROLOGUE + PLOTS_ALONE)))
    assert status == 1 and "rank 1 has left" in err and "comm=MPI.COMM_SELF" in err


CAREFUL_HOST = """
try:
    parakin.Simulation(CASE, start=lambda vx, vy, vz: 1 / world.rank + 0 * vx)
except (ZeroDivisionError, parakin.RunError):
    pass
try:
    with parakin.Simulation(CASE) as simulation:
        time.sleep(world.rank)
        raise KeyError
except KeyError:
    pass
freed, unfreed = world.Dup(), world.Dup()
parakin.run(CASE | {"time": {"end": 1e-3}, "output": {"every": 1e-3}}, sys.argv[1], comm=freed)
freed.Free()
parakin.Simulation(CASE, comm=unfreed).advance(1e-3)
assert sys.excepthook is sys.__excepthook__
if world.rank == 0:
    time.sleep(1)
    print(len(parakin.open_run(sys.argv[1]).times), "snapshots")
    unfreed.Free()
    MPI.Finalize()
sys.exit(3)
"""


@pytest.mark.long
def test_a_host_that_catches_and_exits_on_all_ranks_is_left_alone(tmp_path):
    status, out, err = finish(start(tmp_path / "run", ranks=2, program=("-c", PROLOGUE + CAREFUL_HOST)))
    assert (status, out) == (3, "2 snapshots\n"), err
    assert "error" not in err.lower()


def test_threads_run_at_once_and_never_change_the_working_folder(tmp_path, monkeypatch):
    tables = case(8, 4, "bimaxwellian", time={"end": 0.3}, output={"every": 0.05})
    monkeypatch.chdir(tmp_path)
    parakin.run(tables, "alone")
    comms = {name: MPI.COMM_SELF.Dup() for name in ("a", "b:c", "d" * 240)}
    with monkeypatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.delattr(os, "chdir")
        assert all(pool.map(lambda name: parakin.run(tables, name, comm=comms[name]).finished, comms))
    for name, comm in comms.items():
        comm.Free()
        assert relative(last_f(name), last_f("alone")) < 1e-12


def test_a_signal_reaches_the_threads_at_work_and_no_later_call():
    listening, sent = threading.Event(), threading.Event()

    def work():
        with signals.caught():
            listening.set()
            sent.wait()
            return signals.received()

    with ThreadPoolExecutor(1) as pool:
        heard = pool.submit(work)
        listening.wait()
        with signals.caught():
            signal.raise_signal(signal.SIGUSR1)
        with signals.caught():
            later = signals.received()
        sent.set()
    assert (heard.result(), later) == ({signal.SIGUSR1}, set())


THREADED_HOST = """
import numpy, psutil
from mpi4py_fft import fftw
ones = fftw.aligned((64, 64), dtype=complex, fill=1)
of_host = fftw.fftn(ones, threads=2, flags=(fftw.FFTW_ESTIMATE,))
before = psutil.Process().num_threads()
with parakin.Simulation(CASE | {"grid": {"points": 32, "length": 5.0}}) as simulation:
    simulation.rate()
    print(psutil.Process().num_threads() - before)
    print(numpy.allclose(of_host(), numpy.fft.fft(ones)), psutil.Process().num_threads() - before)
"""


def test_fftw_starts_no_threads_for_us_and_the_hosts_plans_keep_theirs():
    status, out, err = finish(start(program=("-c", PROLOGUE + THREADED_HOST)))
    assert (status, out.split()) == (0, ["0", "True", "1"]), err
