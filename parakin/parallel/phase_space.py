"""A rank's share of species x cells x velocities."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

from mpi4py import MPI

from parakin.parallel.cut import Cut
from parakin.parallel.domain import Domain, Traffic
from parakin.parallel.line import Line
from parakin.parallel.stop_poll import StopCheck, StopPoll
from parakin.parallel.stopwatch import Stopwatch
from parakin.plasma.box import Box
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.support.team import Team

ONE_CELL = Space(cells=1, length=1.0, field=False)  # the line of a uniform plasma


class PhaseSpace:
    """The communicators and blocks of a `Cut`. Close it, or a sweep over grids runs out of communicators.

    A distribution on it is a list with an array [cell, vx, vy, vz] for each species.
    """

    def __init__(self, cut: Cut, comm: MPI.Intracomm, threads: int = 1) -> None:
        self.cut = cut
        self.comm = comm
        self.space = cut.space or ONE_CELL
        self.stopwatch = Stopwatch()
        self.traffic = Traffic()
        self.lines: list[Line] = []
        group, place = divmod(comm.rank, cut.group_size)
        self._cleanup = ExitStack()
        self.group = self._split(group, place) if cut.space else comm
        self._across = self._split(place, group)
        self._polls = self._cleanup.enter_context(ExitStack())
        self._team = Team(threads)
        self._cleanup.callback(self._team.close)
        self._cleanup.callback(self._close_domains)
        self.move_to(cut)

    def move_to(self, cut: Cut) -> None:
        """Take another cut with the same groups. All that was made for the old blocks is closed."""
        self._close_domains()
        self.cut = cut
        self.lines = [Line(self.space, self.new_domain(box), self._across, self.comm) for box in cut.boxes]

    def new_domain(self, box: Box) -> Domain:
        """This rank's block of a box, cut like the others. The caller closes it."""
        domain = Domain(box, self.group, self.cut.margin, decomposition=self.cut.decomposition)
        domain.team = self._team
        domain.stopwatch = self.stopwatch
        domain.traffic = self.traffic
        return domain

    @property
    def domains(self) -> list[Domain]:
        """Each species' block of velocities. Their reductions are over this rank's group."""
        return [line.velocity for line in self.lines]

    @property
    def line(self) -> Line:
        """Any species' line, for what they all share: this rank's cells, and reductions over all ranks."""
        return self.lines[0]

    @property
    def portions(self) -> Sequence[Domain | Line]:
        """Each species as files and users see it, which for a uniform plasma is without the axis of cells."""
        return self.lines if self.cut.space else self.domains

    def as_seen(self, values: Array) -> Array:
        """A view of one species' values in the shape of its portion."""
        return values if self.cut.space else values[0]

    def stop_poll(self, check: StopCheck) -> StopPoll:
        """A poll of all groups, which replaces any earlier one."""
        self._polls.close()
        poll = StopPoll(self.comm, self.group, check)
        self._polls.callback(poll.close)
        return poll

    def zeros(self) -> list[Array]:
        return [line.zeros() for line in self.lines]

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _split(self, colour: int, key: int) -> MPI.Intracomm:
        part = MPI.Intracomm(self.comm.Split(colour, key))
        self._cleanup.callback(part.Free)
        return part

    def _close_domains(self) -> None:
        for domain in self.domains:
            domain.close()
