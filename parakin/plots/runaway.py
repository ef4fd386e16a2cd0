"""Particles that a field draws into an absorbing layer: their rate and their tail, beside those of test particles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from parakin.case.problem import Problem
from parakin.plots.canvas import panels, shorten_ticks
from parakin.plots.reductions import extent_of
from parakin.plots.view import RunView, Species
from parakin.species.speed_and_pitch import SpeedAndPitch
from parakin.support.arrays import Array

_THEORY = "test particles, in speed and pitch"
_FIELDS = np.geomspace(0.5, 1.5, 7)  # at which the theory is drawn, over the case's own
_WEAKEST = 0.015  # of Dreicer's field; the rate is then near 1e-12, and a lower one would be round-off
_LOWEST_TAIL = 1e-6  # of the peak
# Kulsrud, Sun, Winsor and Fallon, Phys. Rev. Lett. 31 (1973) 690: the rates at Z = 1, by the field over Dreicer's.
_KULSRUD = {0.04: 1.914e-6, 0.06: 5.411e-5, 0.08: 3.177e-4, 0.10: 1.004e-3}


@dataclass(frozen=True)
class Runaways:
    """The theory takes every species, that of the runaways too, for a fixed Maxwellian as at the start."""

    view: RunView
    problem: Problem
    a: int

    @classmethod
    def of(cls, view: RunView, problem: Problem) -> Self | None:
        """None, unless a strong field acts on a species with no source, which is absorbed above some speed."""
        plasma = problem.plasma
        if np.cross(plasma.applied_field, plasma.magnetic_field).any():
            return None
        for a in plasma.moving:
            member = problem.members[a]
            absorbs = member.loss and member.loss.reach < math.inf and not (member.loss.below or member.source)
            found = cls(view, problem, a)
            if absorbs and found.dreicer > 0 and found.field >= _WEAKEST:
                return found
        return None

    def figure(self) -> Figure:
        figure, ((left, middle, right),) = panels(1, 3, (4.5, 3.6))
        self.draw_history(left)
        self.draw_rates(middle)
        self.draw_tail(right)
        return figure

    def draw_history(self, axes: Any) -> None:
        times = self.view.columns["time"]
        expected, _ = self._slowest_mode
        axes.plot(
            (times[1:] + times[:-1]) / 2,
            self._rates,
            label=f"this run: ends at {self._rates[-1] / expected:.3f} of that",
        )
        theory = axes.axhline(expected, color="k", linestyle="--", label=_THEORY)
        labels = self.view.labels
        axes.set(xlabel=labels.axis("time"), ylabel=labels.axis("rate", "share that runs away"))
        axes.set_ylim(0, 1.5 * max(expected, self._rates[-1]))
        axes.legend(handles=[theory, axes.lines[0]], fontsize="small", loc="upper left")
        shorten_ticks(axes)

    def draw_rates(self, axes: Any) -> None:
        unit = self.dreicer / math.sqrt(self.problem.fluids.variances[self.a])
        fields = self.field * _FIELDS[self.field * _FIELDS >= _WEAKEST]
        rates = [self._theory.slowest_mode(field * self.dreicer)[0] / unit for field in fields]
        axes.semilogy(fields, rates, "k--", label=_THEORY)
        axes.plot(list(_KULSRUD), list(_KULSRUD.values()), "ks", fillstyle="none", label="Kulsrud et al., at Z = 1")
        axes.plot(self.field, self._rates[-1] / unit, "o", markersize=4, label="this run, at its end")
        axes.set(xlabel="$E\\,/\\,E_D$", ylabel="share that runs away in a time $1\\,/\\,\\nu$")
        axes.legend(fontsize="small")

    def draw_tail(self, axes: Any) -> None:
        """Along the axis that is nearest to the field. The theory is drawn only if the field lies along it."""
        acceleration = self.problem.plasma.accelerations[self.a]
        axis = int(abs(acceleration).argmax())
        frame = self._species.frames[-1]
        nodes = frame.velocities[axis]
        shares = extent_of(frame).marginals[axis] / (nodes[1] - nodes[0])
        if np.count_nonzero(acceleration) == 1:
            along, expected = self._expected_marginal()
            axes.plot(np.sign(acceleration[axis]) * along, expected, "k--", label=_THEORY)
        axes.plot(
            nodes, shares, "o", markersize=4, label=f"this run, at {self.view.labels.value('time', frame.f.time, 3)}"
        )
        axes.set(yscale="log", ylim=(_LOWEST_TAIL * shares.max(), 30 * shares.max()))
        axes.set(xlabel=self.view.labels.axis(f"v{'xyz'[axis]}"), ylabel="share of the particles / s m$^{-1}$")
        axes.legend(fontsize="small", loc="upper left")

    @property
    def _species(self) -> Species:
        return self.view.species[self.problem.plasma.moving.index(self.a)]

    @cached_property
    def _rates(self) -> Array:
        """In each step."""
        densities = self.view.columns[self._species.key("density")]
        return np.asarray(-np.diff(np.log(densities)) / np.diff(self.view.columns["time"]))

    @property
    def dreicer(self) -> float:
        """The acceleration by Dreicer's field, which the species of the same mass set."""
        plasma = self.problem.plasma
        fluids = self.problem.fluids
        are_alike = np.isclose(plasma.masses / plasma.masses[self.a], 1)
        return float(
            2 * (plasma.strengths[self.a] * fluids.densities / (plasma.masses**2 * fluids.variances))[are_alike].sum()
        )

    @property
    def field(self) -> float:
        """Over Dreicer's."""
        return float(np.linalg.norm(self.problem.plasma.accelerations[self.a])) / self.dreicer

    @cached_property
    def _theory(self) -> SpeedAndPitch:
        loss = self.problem.members[self.a].loss
        assert loss and loss.above
        return SpeedAndPitch(self.problem.plasma, self.problem.fluids, self.a, 0.0, loss.above)

    @cached_property
    def _slowest_mode(self) -> tuple[float, Array]:
        return self._theory.slowest_mode(self.field * self.dreicer)

    def _expected_marginal(self) -> tuple[Array, Array]:
        """Some velocities along the acceleration, and the integral of f over the plane at each."""
        speeds = self._theory.speeds
        along = np.concatenate([-speeds[::-4], speeds[::4]])
        cosines = along[:, None] / speeds
        f = np.polynomial.legendre.legval(np.clip(cosines, -1, 1), self._slowest_mode[1], tensor=False)
        return along, (f * (abs(cosines) <= 1)) @ (self._theory.volumes / (2 * speeds))
