"""The current that an electric field drives across a magnetic one, beside the theory of transport."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.plots.canvas import panels, shorten_ticks
from parakin.plots.view import RunView
from parakin.species.transport import transport_across
from parakin.support.arrays import Array

_FIELDS = np.geomspace(1 / 30, 30, 25)  # at which the theory is drawn, over the case's own


@dataclass(frozen=True)
class HallCurrent:
    """That of one species among fixed ones.

    A vector across the magnetic field is a complex number. Its real part is along the electric field, and its
    imaginary part is the Hall current's direction: that of E x B for positive charges, and the opposite for negative.
    """

    view: RunView
    problem: Problem

    @classmethod
    def of(cls, view: RunView, case: Case) -> Self | None:
        """None, unless the case has such a species, collisions and crossed fields, and nothing else drives it."""
        if not (case.has_collisions and np.cross(case.applied_field, case.magnetic_field).any()):
            return None
        problem = Problem.of(case)
        if any(member.terms for member in problem.members) or problem.fluids.flows[problem.plasma.fixed].any():
            return None
        return cls(view, problem) if len(problem.plasma.moving) == 1 < len(problem.members) else None

    def figure(self) -> Figure:
        figure, ((left, right),) = panels(1, 2, (4.8, 3.6))
        self.draw_current(left)
        self.draw_resistivity(right)
        return figure

    def draw_current(self, axes: Any) -> None:
        times = self.view.columns["time"]
        currents = self._currents()
        (resistivity,) = self._resistivities(np.ones(1))
        steady = self._electric_field / (resistivity + 1j * self._hall_term).conjugate()
        for part, name in ((np.real, "along E"), (np.imag, "Hall current")):
            label = f"{name}: ends at {part(currents[-1]) / part(steady):.3f} of that"
            axes.plot(times, part(currents), marker="o" if len(times) == 1 else "", label=label)
        theory = axes.hlines([steady.real, steady.imag], times[0], times[-1], "k", "--", label="steady theory")
        axes.set(xlabel=self.view.labels.axis("time"), ylabel="current across B (A m$^{-2}$)")
        axes.legend(handles=[theory, *axes.lines], loc="lower right", fontsize="small")
        shorten_ticks(axes)

    def draw_resistivity(self, axes: Any) -> None:
        """In units of m / (n q^2 tau), for the time tau in which the fixed species stop a drifting Maxwellian."""
        plasma = self.problem.plasma
        (a,) = plasma.moving
        rate = plasma.slowing_rates(self.problem.fluids)[a, plasma.fixed].sum()
        unit = plasma.masses[a] * rate / (plasma.densities[a] * plasma.charges[a] ** 2)
        hall_parameter = self._hall_term / unit
        theory = self._resistivities(_FIELDS) / unit
        axes.semilogx(hall_parameter * _FIELDS, theory.real, "k--", label="theory: perpendicular")
        axes.semilogx(hall_parameter * _FIELDS, theory.imag, "k:", label="theory: wedge")
        if current := self._currents()[-1]:
            found = (self._electric_field / current.conjugate() - 1j * self._hall_term) / unit
            axes.plot([hall_parameter] * 2, [found.real, found.imag], "o", color="C3", label="this run, at its end")
        axes.set(xlabel=r"$\omega\tau$", ylabel=r"resistivity, in $m\,/\,n q^2 \tau$")
        axes.legend(fontsize="small")

    @property
    def _magnetic_field(self) -> float:
        return abs(sum(self.problem.plasma.magnetic_field))

    @property
    def _electric_field(self) -> float:
        """Its part across the magnetic one."""
        plasma = self.problem.plasma
        return float(np.linalg.norm(np.cross(plasma.applied_field, plasma.magnetic_field))) / self._magnetic_field

    @property
    def _hall_term(self) -> float:
        plasma = self.problem.plasma
        (a,) = plasma.moving
        return float(self._magnetic_field / abs(plasma.charges[a] * plasma.densities[a]))

    def _resistivities(self, factors: Array) -> Array:
        """For these multiples of the magnetic field."""
        fields = (factors * self._magnetic_field).tolist()
        found = transport_across(self.problem.plasma, self.problem.fluids.variances, fields)
        return np.array([across.resistivity for across in found])

    def _currents(self) -> Array:
        plasma = self.problem.plasma
        (a,) = plasma.moving
        along_b = np.divide(plasma.magnetic_field, self._magnetic_field)
        along_drift = np.cross(plasma.applied_field, along_b) / self._electric_field
        along_e = np.cross(along_b, along_drift)
        key = self.view.species[0].key
        flows = np.column_stack([self.view.columns[key(f"flow_{x}")] for x in "xyz"])
        charges = plasma.charges[a] * self.view.columns[key("density")]
        return np.asarray(charges * (flows @ along_e) + 1j * abs(charges) * (flows @ along_drift))
