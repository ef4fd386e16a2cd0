"""A wave in the temperature: the rate at which it decays, and its heat flux beside that of the local theory."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure
from scipy import constants

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.kernels.chapman_enskog import transport_by_terms
from parakin.plots.canvas import panels, shorten_ticks
from parakin.plots.view import RunView
from parakin.species.transport import mixture_transport
from parakin.support.arrays import Array
from parakin.vlasov.field import slope_of

_FEWEST_ROWS = 3  # in the second half of a run, to fit a rate
_MISFIT = 0.05  # the most by which the fit may miss the amplitude's logarithm, over its fall


@dataclass(frozen=True)
class HeatWave:
    """That of a plasma in which one species moves, so that all the heat flux is its own."""

    view: RunView
    problem: Problem
    mode: int

    @classmethod
    def of(cls, view: RunView, case: Case) -> Self | None:
        """None, unless the case has such a wave and collisions. Its theory is not for a magnetic field across x."""
        if len(view.species) != 1 or not (view.moments and case.has_collisions) or any(case.magnetic_field[1:]):
            return None
        problem = Problem.of(case)
        wave = problem.members[problem.plasma.moving[0]].shape.wave
        return cls(view, problem, wave.mode) if wave and wave.of == "temperature" and wave.amplitude else None

    def figure(self) -> Figure:
        figure, ((left, right),) = panels(1, 2, (4.8, 3.6))
        self.draw_decay(left)
        self.draw_heat_flux(right)
        return figure

    def draw_decay(self, axes: Any) -> None:
        """The rate is fitted to the second half of the run, if that is one exponential."""
        labels = self.view.labels
        times = self.view.moments["time"]
        amplitudes = self._amplitudes("temperature")
        shares = (amplitudes / amplitudes[0]).real
        axes.plot(times, shares, marker="o" if len(times) == 1 else "")
        axes.set(xlabel=labels.axis("time"), ylabel="amplitude of the temperature,\nover its first")
        axes.ticklabel_format(axis="y", useOffset=False)
        late = times >= times[-1] / 2
        if late.sum() < _FEWEST_ROWS or shares[late].min() <= 0:
            return
        logarithm = np.log(shares[late])
        line = np.polynomial.Polynomial.fit(times[late], logarithm, 1)
        if abs(line(times[late]) - logarithm).max() <= _MISFIT * np.ptp(logarithm):
            rate = labels.amount("rate", -float(line.deriv()(0.0)), digits=4)
            axes.plot(times[late], np.exp(line(times[late])), "k--", label=f"decay rate: {rate}")
            axes.legend(fontsize="small")

    def draw_heat_flux(self, axes: Any) -> None:
        view = self.view
        flux = self._profiles("heat_flux")[-1]
        local = self._local_flux()
        ratio = (np.fft.rfft(flux)[self.mode] / np.fft.rfft(local)[self.mode]).real
        theory = "Spitzer and Härm" if len(self.problem.members) > 1 else "Chapman and Enskog"
        axes.plot(view.moments["x"], flux, "o-", label=f"this run: {ratio:.3f} of that")
        axes.plot(view.moments["x"], local, "k--", label=f"local theory ({theory})")
        axes.set(xlabel=view.labels.axis("x"), ylabel=view.labels.axis("heat_flux"))
        axes.set_title(view.labels.value("time", view.moments["time"][-1], digits=3), loc="right", fontsize="small")
        axes.legend(handles=list(axes.lines)[::-1], fontsize="small")
        shorten_ticks(axes, "x")

    def _profiles(self, quantity: str) -> Array:
        return self.view.moments[self.view.species[0].key(quantity)]

    def _amplitudes(self, quantity: str) -> Array:
        return np.fft.rfft(self._profiles(quantity), axis=1)[:, self.mode]

    def _local_flux(self) -> Array:
        """-n kappa dT/dx at the last time. Under Coulomb's law n kappa goes as T^(5/2), and not with the density."""
        problem = self.problem
        assert problem.case.space
        temperature = self._profiles("temperature")[-1]
        first = self._profiles("temperature")[0].mean()
        density = problem.plasma.densities[problem.plasma.moving[0]]
        energy_unit = constants.e if problem.units.is_si else 1.0
        conductivity = density * energy_unit * self._diffusivity() * (temperature / first) ** 2.5
        return np.asarray(-conductivity * slope_of(temperature, problem.case.space))

    def _diffusivity(self) -> float:
        """The heat conductivity over n k, in the mean plasma of the start."""
        problem = self.problem
        fluids = problem.fluids
        if not problem.kernel:
            return mixture_transport(problem.plasma, fluids.variances).heat_conductivity
        bulk = problem.kernel.reduced(fluids.densities[0], fluids.variances[0])
        best = transport_by_terms(problem.kernel.in_own_units.at(*bulk), *bulk)[-1]
        return best.heat_conductivity * problem.kernel.units.speed * problem.kernel.units.length
