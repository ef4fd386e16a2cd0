"""The kernel that a case asks for."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from parakin.case.settings import Case, LandauSettings, OnsetSettings
from parakin.kernels.base import Expansion, Kernel
from parakin.kernels.compression import expand, is_exact
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of, weak_limit
from parakin.kernels.file import read_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset
from parakin.kernels.soundness import Span, central_diffusion, check_positive, keeps_speeds, short_table
from parakin.kernels.units import KernelUnits
from parakin.plasma.box import Box
from parakin.plasma.distributions import PAPER_TEMPERATURE
from parakin.plasma.fluids import Fluids
from parakin.support.errors import InputError, log

_VALID_WITHIN = 0.05
# The least `central_diffusion` that fills a hole. Landau's kernel has 1.17, and one with no g0 has 0.
_LEAST_CENTRAL_DIFFUSION = 0.01


def case_kernel(case: Case, time_unit: float = 1.0) -> Kernel:
    """The kernel of [kernel], in reduced units. `time_unit` is theirs, measured in the case's."""
    settings = case.kernel
    kernel: Kernel
    if isinstance(settings, LandauSettings):
        kernel = Landau(settings.coefficient, settings.exponent)
    else:
        kernel = read_kernel(settings.file)
        check_positive(kernel)
    if isinstance(settings.onset, OnsetSettings):
        return replace(kernel, onset=Onset(settings.onset.time / time_unit, settings.onset.power))
    if isinstance(settings, LandauSettings) and settings.onset:
        fitted = read_kernel("ocp-landau-onset")
        return replace(kernel, onset=fitted.onset, coupling=fitted.coupling)
    return kernel if settings.onset else replace(kernel, onset=None)


@dataclass(frozen=True)
class LoneKernel:
    """The kernel of a case with one species. Its methods take densities and variances in the case's units."""

    in_own_units: Kernel
    tolerance: float = 0.0  # of its compression
    units: KernelUnits = KernelUnits()  # noqa: RUF009

    @property
    def is_exact(self) -> bool:
        return is_exact(self.in_own_units, self.tolerance)

    def reduced(self, density: float, variance: float) -> tuple[float, float]:
        """The density and the temperature in the kernel's own units."""
        return density / self.units.density, variance / self.units.speed**2

    def fluids(self, density: float, temperature: float) -> Fluids:
        """A plasma at rest in the case's units, from its density and temperature in the kernel's own."""
        variance = temperature * self.units.speed**2
        return Fluids(np.array([density * self.units.density]), np.zeros((1, 3)), np.array([variance]))

    def at(self, density: float, variance: float) -> Self:
        return replace(self, in_own_units=self.in_own_units.at(*self.reduced(density, variance)))

    def compression_temperature(self, variance: float) -> float:
        """The temperature, in the kernel's own units, to compress it for.

        It is rounded to a factor of two, so that the grids of a study, whose starts differ slightly, share one kernel.
        """
        temperature = max(variance / self.units.speed**2, 1e-300)
        return float(PAPER_TEMPERATURE * 2.0 ** round(math.log2(temperature / PAPER_TEMPERATURE)))

    def expansion(self, compression_temperature: float) -> Expansion:
        """The kernel as the transforms take it, in the case's units."""
        return self.units.converted(expand(self.in_own_units, self.tolerance, compression_temperature))

    def outside_range(self, densities: ArrayLike, variances: ArrayLike) -> str:
        """For a kernel with a range of couplings, what to say if one of these plasmas is outside it. Else nothing."""
        kernel = self.in_own_units
        if not isinstance(kernel, Coupled):
            return ""
        found = np.vectorize(lambda *plasma: coupling_of(*self.reduced(*plasma)))(densities, variances)
        low, high = kernel.couplings[[0, -1]]
        weak = weak_limit(kernel.couplings)
        coupling = found.min()
        if found.max() > (1 + _VALID_WITHIN) * high:
            coupling = found.max()
            outcome = "it keeps its last shape, and its last rate over the plasma frequency"
        elif coupling <= weak:
            outcome = "it is Landau's, with the classical Coulomb logarithm"
        elif coupling < (1 - _VALID_WITHIN) * low:
            outcome = f"it is an untested blend with Landau's, which takes over at {weak:g}"
        else:
            return ""
        return (
            f"the coupling is {coupling:.3g}, but the kernel was trained from {low:.3g} to {high:.3g}; there {outcome}"
        )

    def too_short_for(self, box: Box) -> str:
        """What to say if a table of the kernel ends too soon for this box. Else nothing.

        f fills at most the ball within a cube. In a fitted box, f and its mean velocity may lie anywhere.
        """
        if box.is_cube:
            span = Span(box.length, box.length / 2)
        else:
            diagonal = math.hypot(*(axis.length for axis in box.axes))
            span = Span(diagonal, diagonal)
        return self._too_short(Span(*(speed / self.units.speed for speed in span)), "the box")

    def check_tables_for(self, temperature: float) -> None:
        """Refuse a table that ends too soon for a Maxwellian. The temperature is in the kernel's own units."""
        if fault := self._too_short(Span.of_maxwellian(temperature), "this plasma"):
            raise InputError(fault)

    def _too_short(self, span: Span, what: str) -> str:
        table = short_table(self.in_own_units, span)
        if not table:
            return ""
        return (
            f"the kernel's table '{table.name}' is too short for {what}, which needs it up to {table.needed:.3g} in "
            f"reduced units: it ends at {table.end:.3g}, where it has neither levelled off nor died away, and that "
            f"leaves {table.doubt:.1%} of the kernel in doubt; extend the table (write_kernel's reach)"
        )

    def hole_at_centre(self, density: float, variance: float) -> str:
        """What to say if the kernel cannot smooth f at the mean velocity of this plasma, or at any speed."""
        if keeps_speeds(self.in_own_units):
            # Then A c = 0, so the correction cannot take back the energy that the hops at the edge carry.
            return (
                "under g1 alone no particle changes its speed, so f will not relax to a Maxwellian, and the gradient "
                "form conserves energy and momentum only while f is clear of the box's edge; give the kernel a g0"
            )
        density, temperature = self.reduced(density, variance)
        if central_diffusion(self.in_own_units.at(density, temperature), temperature) >= _LEAST_CENTRAL_DIFFUSION:
            return ""
        return (
            "the kernel has next to no diffusion at the mean velocity, where only a g0 term acts, so it leaves a hole "
            "or a spike in f there (at v = 0 in a plasma at rest) that deepens with every refinement; "
            'take kernel.file = "ocp", or give your own kernel a g0'
        )

    def warn_unless_trained_for(self, densities: ArrayLike, variances: ArrayLike) -> None:
        """For a kernel of one coupling, warn of whichever of these plasmas is furthest from its training."""
        coupling = self.in_own_units.coupling
        if coupling is None:
            return
        masses = np.ravel(densities) / self.units.density
        temperatures = np.ravel(variances) / self.units.speed**2
        for name, values, expected in (("mass", masses, 1.0), ("temperature", temperatures, 1 / (3 * coupling))):
            value = values[np.maximum(values / expected, expected / np.maximum(values, 1e-300)).argmax()]
            if not math.isclose(value, expected, rel_tol=_VALID_WITHIN):
                log.warning(
                    f"in reduced units, the start has {name} {value:.3g}, but the kernel was trained at {expected:.3g} "
                    f'(coupling {coupling:.3g}) and holds only there; kernel.file = "ocp" covers other couplings'
                )
