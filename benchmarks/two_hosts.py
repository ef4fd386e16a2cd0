"""The model of `parakin plan` against two hosts with a slow link, one rank on each.

Usage, as root on Linux with iproute2 and MPICH: python benchmarks/two_hosts.py [POINTS [GB/S ...]]

The hosts are two network namespaces that this script makes and removes. They have no route but the link between them.
Sending one chunk while the next is transformed gained at most 2% on such links, so parakin does not overlap the two.
"""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter, sleep

from mpi4py import MPI

import parakin
from parakin.case.settings import Case
from parakin.parallel.launcher import find_program, fresh_environment
from parakin.simulation.solver import Solver
from parakin.terms.collisions import Combination

LINK = "link0"
# No shared memory, and TCP on the link alone, whichever of its two transports MPICH takes.
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "UCX_TLS": "tcp,self",
    "UCX_NET_DEVICES": LINK,
    "UCX_RNDV_THRESH": "inf",  # or a handshake waits behind the other direction's data, and the two take turns
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": LINK,
}


def landau(points: int) -> Case:
    """In a box that f fills and with no coarse lattice, so that all convolutions are alike and load the link."""
    changes = {"kernel.type": "landau", "grid.points": points, "grid.length": 4.0, "scheme.coarsening": 1}
    return parakin.load_case("gmm", changes)


def call(command: str) -> None:
    subprocess.run(command.split(), check=True)


@contextmanager
def two_hosts() -> Iterator[list[str]]:
    hosts = [f"parakin-{os.getpid()}-{side}" for side in "ab"]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that they are removed then too
    with ExitStack() as cleanup:
        for host in hosts:
            call(f"ip netns add {host}")
            cleanup.callback(call, f"ip netns delete {host}")
        call(f"ip -n {hosts[0]} link add {LINK} mtu 9000 type veth peer name {LINK} mtu 9000 netns {hosts[1]}")
        for number, host in enumerate(hosts, 1):
            call(f"ip -n {host} address add 192.0.2.{number}/30 dev {LINK}")
            call(f"ip -n {host} link set {LINK} addrgenmode none")  # MPI cannot listen on a new IPv6 address
            call(f"ip -n {host} link set {LINK} up")
            call(f"ip -n {host} link set lo up")
        sleep(2)  # the kernel reports a link as running up to a second late
        yield hosts


def time_on(hosts: list[str], points: int, speed: float) -> dict[str, float]:
    """A speed of 0 puts both ranks on the first host, to share its memory."""
    for host in hosts if speed else ():
        # A large bucket would fill while the ranks compute, and make the link look faster than it is.
        call(f"tc -n {host} qdisc replace dev {LINK} root tbf rate {8e9 * speed:.0f}bit burst 128kb limit 16mb")
    inside = [["ip", "netns", "exec", host] for host in (hosts if speed else hosts[:1] * 2)]
    first, second = (["-n", "1", *enter, sys.executable, __file__, "--rank", str(points)] for enter in inside)
    launch = [*inside[0], find_program("mpiexec"), "-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo"]
    environment = fresh_environment() | (OVER_TCP if speed else {})
    with subprocess.Popen([*launch, *first, ":", *second], env=environment, stdout=subprocess.PIPE) as job:
        try:
            output = job.communicate()[0]
        finally:
            job.terminate()  # mpiexec then ends its ranks
    if job.returncode:
        sys.exit(f"the ranks failed with status {job.returncode}")
    return json.loads(output.splitlines()[-1])


def bytes_on_link() -> int:
    MPI.COMM_WORLD.Barrier()
    return MPI.COMM_WORLD.allreduce(int(Path(f"/sys/class/net/{LINK}/statistics/tx_bytes").read_text()))


def least_seconds(task: Callable[[], object], repeats: int) -> float:
    """Other work on the machine can only add to a time."""
    times = []
    for _ in range(repeats):
        MPI.COMM_WORLD.Barrier()
        began = perf_counter()
        task()
        times.append(MPI.COMM_WORLD.allreduce(perf_counter() - began, op=MPI.MAX))
    return min(times)


def as_a_rank(points: int) -> None:
    with Solver(landau(points)) as solver:
        run = least_seconds(lambda: [solver.advance(time) for time in solver.case.output_times()], 1)
        found = dict(zip(("convolutions", "local_evaluations"), solver.counts(), strict=True))
        cell = solver.time_scheme.cell_solver
        convolved = cell.equation.new_convolved()
        combination = Combination.of_one(convolved)
        out = cell.f.copy()
        before = bytes_on_link()
        found["convolution_seconds"] = least_seconds(lambda: cell.equation.evaluate(cell.f, convolved, out), 5)
        found["bytes"] = (bytes_on_link() - before) / 5
        found["local_seconds"] = least_seconds(lambda: cell.equation.apply(cell.f, combination, out), 15)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found | {"seconds": run}))


def main(points: int, speeds: list[float]) -> None:
    print(f"{'GB/s':>8} {'':>20} {'predicted':>10} {'measured':>10}")
    with two_hosts() as hosts:
        for speed in (0, *speeds):
            found = time_on(hosts, points, speed)
            plan = parakin.plan(landau(points), 2, ranks_per_node=1 if speed else 2, network=speed or 1)
            if found["bytes"] < plan.convolution.between_nodes:
                sys.exit(f"only {found['bytes']:.0f} bytes of a convolution crossed the link; MPI found another way")
            predicted = vars(plan.projection) | {"bytes": plan.convolution.between_nodes}
            for name, value in found.items():
                print(f"{speed or 'one host':>8} {name:>20} {predicted[name]:10.4g} {value:10.4g}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        as_a_rank(int(sys.argv[2]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 96, [float(speed) for speed in sys.argv[2:]] or [0.125, 0.5])
