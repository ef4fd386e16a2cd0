"""A source among fixed species: its distribution, its heating and its fusion rate, beside their steady theory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from parakin.case.problem import Problem
from parakin.case.species import SpeciesCase
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.plasma.fusion import Reaction, maxwellian_mean, reacting_pairs
from parakin.plots.canvas import panels, shorten_ticks
from parakin.plots.reductions import radial_profile
from parakin.plots.view import RunView
from parakin.species.boxes import reach_of
from parakin.species.speed_and_pitch import SpeedAndPitch
from parakin.support.arrays import Array

_THEORY = "steady test particles"
_BEYOND_THE_SOURCE = 1.75  # the theory's highest speed, over the largest component of the source's velocities
_COSINES = 200  # about the drift, in the mean of a source over angles
_AZIMUTHS = 24
_MOST_TIME_INTERVALS = 6  # between ticks, whose labels would otherwise run together


@dataclass(frozen=True)
class SlowingBeam:
    """The theory leaves out the beam's collisions with itself."""

    view: RunView
    problem: Problem
    a: int

    @classmethod
    def of(cls, view: RunView, problem: Problem) -> Self | None:
        """None, unless one species moves among Maxwellians at rest, with a source, a loss and no applied field."""
        a, *others = problem.plasma.moving
        member = problem.members[a]
        if others or problem.plasma.applied_field.any() or not (member.source and member.loss):
            return None
        backgrounds = [own.start for own in problem.members if own is not member]
        are_at_rest = all(isinstance(own, Maxwellian) and not any(own.drift) for own in backgrounds)
        is_steady = member.loss.rate != 0 and any(term.inflow for term in member.terms)
        return cls(view, problem, a) if backgrounds and are_at_rest and is_steady else None

    def figure(self) -> Figure:
        drawers = [self.draw_distribution, self.draw_heating] + [self.draw_fusion] * bool(self._reactions)
        figure, (row,) = panels(1, len(drawers), (4.5, 3.6))
        for draw, axes in zip(drawers, row, strict=True):
            draw(axes)
        return figure

    def draw_distribution(self, axes: Any) -> None:
        """Times v^2, as the particles at each speed."""
        labels = self.view.labels
        speeds = self._theory.speeds
        expected = 4 * np.pi * speeds**2 * self._steady
        reach = speeds[expected > 1e-3 * expected.max()].max()
        frame = [frame for frame in self.view.species[0].frames if not frame.planes][-1]
        radii, f = radial_profile(frame, np.zeros(3), reach)
        axes.plot(radii, 4 * np.pi * radii**2 * f, label=f"this run, at {labels.value('time', frame.f.time, 3)}")
        axes.plot(speeds, expected, "k--", label=_THEORY)
        axes.set(xlabel=labels.axis("speed", "speed"), ylabel=labels.axis("marginal", "particles at each speed"))
        axes.set(xlim=(0, reach), ylim=(0, 1.3 * expected.max()))
        axes.legend(fontsize="small", loc="upper left")
        shorten_ticks(axes)

    def draw_heating(self, axes: Any) -> None:
        plasma = self.problem.plasma
        times = self.view.columns["time"]
        expected = self._theory.powers(self._steady)
        for b in np.flatnonzero(plasma.fixed & (plasma.logarithms[self.a] > 0)).tolist():
            gained = self.view.columns[f"{plasma.names[b]}.energy_from_{plasma.names[self.a]}"]
            self._draw_history(
                axes, (times[1:] + times[:-1]) / 2, np.diff(gained) / np.diff(times), expected[b], plasma.names[b]
            )
        self._finish(axes, "heating / W m$^{-3}$")

    def draw_fusion(self, axes: Any) -> None:
        """Only what the beam adds to the reactions among the fixed species."""
        steady = {own: sum(self._fusion_rate(own, b) for b in targets) for own, targets in self._reactions.items()}
        for reaction, expected in steady.items():
            rates = self.view.columns[reaction.column]
            self._draw_history(
                axes, self.view.columns["time"], rates - self._thermal_rate(reaction), expected, reaction.name
            )
        self._finish(axes, "reactions of the beam / m$^{-3}$ s$^{-1}$")
        axes.set(yscale="log", ylim=(min(steady.values()) / 30, 3 * max(steady.values())))

    def _draw_history(self, axes: Any, times: Array, values: Array, expected: float, name: str) -> None:
        axes.plot(times, values, label=f"{name}: ends at {values[-1] / expected:.3f} of that")
        axes.hlines(expected, 0, self.view.columns["time"][-1], "k", "--", label=_THEORY)

    def _finish(self, axes: Any, label: str) -> None:
        axes.set(xlabel=self.view.labels.axis("time"), ylabel=label)
        axes.locator_params(axis="x", nbins=_MOST_TIME_INTERVALS)
        axes.legend(handles=[*axes.collections[:1], *axes.lines], fontsize="small")
        shorten_ticks(axes)

    @cached_property
    def _theory(self) -> SpeedAndPitch:
        problem = self.problem
        member = problem.members[self.a]
        assert member.source and member.loss
        walls = member.loss.limits if member.loss.rate is None else {}
        fluids = problem.fluids
        hottest = (problem.plasma.masses * fluids.variances)[problem.plasma.fixed].max()
        thermal_reach = reach_of(Maxwellian(temperature=hottest / problem.plasma.masses[self.a]))
        highest = min(_BEYOND_THE_SOURCE * max(reach_of(member.source), thermal_reach), walls.get("above", math.inf))
        backgrounds = replace(fluids, densities=fluids.densities * problem.plasma.fixed)
        return SpeedAndPitch(problem.plasma, backgrounds, self.a, walls.get("below", 0.0), highest)

    @cached_property
    def _steady(self) -> Array:
        """The mean of f over angles."""
        member = self.problem.members[self.a]
        assert member.source and member.loss
        loss = member.loss
        speeds = self._theory.speeds
        source = _mean_over_angles(member.source, speeds)
        source *= sum(term.inflow for term in member.terms) / (source @ self._theory.volumes)
        is_lost = (speeds > (loss.above or math.inf)) | (speeds < (loss.below or 0)) | (not loss.limits)
        return self._theory.steady(source, (loss.rate or 0.0) * is_lost)

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], list[Reaction]]:
        case = self.problem.case
        assert isinstance(case, SpeciesCase)
        return reacting_pairs(list(case.species.values())) if case.output.fusion else {}

    @property
    def _reactions(self) -> dict[Reaction, list[int]]:
        """Those of the beam, each with its fixed targets."""
        found: dict[Reaction, list[int]] = {}
        for pair, reactions in self._pairs.items():
            for reaction in reactions if pair.count(self.a) == 1 else ():
                found.setdefault(reaction, []).append(sum(pair) - self.a)
        return found

    def _fusion_rate(self, reaction: Reaction, b: int) -> float:
        fluids = self.problem.fluids
        reactivities = [maxwellian_mean(reaction.reactivity, fluids.variances[b], v) for v in self._theory.speeds]
        return float(fluids.densities[b] * (self._steady * self._theory.volumes) @ reactivities)

    def _thermal_rate(self, reaction: Reaction) -> float:
        """That among the fixed species."""
        fluids = self.problem.fluids
        total = 0.0
        for (b, c), reactions in self._pairs.items():
            if reaction in reactions and self.a not in (b, c):
                pairs = fluids.densities[b] * fluids.densities[c] / (2 if b == c else 1)
                total += pairs * maxwellian_mean(reaction.reactivity, fluids.variances[b] + fluids.variances[c])
        return total


def _mean_over_angles(shape: Shape, speeds: Array) -> Array:
    """Unnormalised. The polar axis is along any drift, since a cold beam is narrow about that."""
    cosines, weights = np.polynomial.legendre.leggauss(_COSINES)
    azimuths = 2 * np.pi * np.arange(_AZIMUTHS)[:, None] / _AZIMUTHS
    sines = np.sqrt(1 - cosines**2)
    about_the_pole = np.array(np.broadcast_arrays(cosines, sines * np.cos(azimuths), sines * np.sin(azimuths)))
    axes, _ = np.linalg.qr(np.array([shape.drift if any(shape.drift) else (0, 0, 1)]).T, mode="complete")
    directions = np.tensordot(axes, about_the_pole, axes=1)
    density = shape.density(speeds[1] - speeds[0])
    return np.array([(density(*(speed * directions)) @ weights).sum() for speed in speeds])
