"""The transport coefficients of a case's kernel, at its start's density and temperature."""

from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from scipy import constants

from parakin.case.kernel import LoneKernel, case_kernel
from parakin.case.loading import CaseSource, load_case
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, require_joined_species
from parakin.case.species_account import doubts
from parakin.case.starting_boxes import starting_boxes
from parakin.case.starts import start_of
from parakin.kernels.chapman_enskog import Transport, heat_conductivity_across, transport_by_terms
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.kernels.units import KernelUnits
from parakin.parallel.collective import guarded, on_root, or_world
from parakin.parallel.launcher import read_only
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import ONE_CELL, PhaseSpace
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.species.exchange import rates_of_change
from parakin.species.transport import Across, mixture_transport, transport_across
from parakin.support.errors import InputError, log
from parakin.support.notebook import ShownAsText

_SETTLED = 0.02  # the change from the last two polynomials
_STEADY = 0.1  # the change of a temperature in a collision time
_SYMBOLS = ("D", "eta / (m n)", "kappa / (n k)")


@dataclass(frozen=True)
class TransportResult(ShownAsText):
    """The kinetic transport coefficients. A diffusivity is in the case's velocity squared times its time, or m^2/s.

    With a magnetic field, the plain coefficients hold along it. Those across it are None without one.

    Attributes:
        density: that of the plasma; with species, the sum over those that are not fixed, per m^3.
        temperature: that of the plasma; with species, their mean, in eV.
        diffusion: the diffusivity of a tagged particle; with species, of the first that is not fixed.
        viscosity: the viscosity over the mass density, which is a diffusivity.
        heat_conductivity: the conductivity over the number density and Boltzmann's constant, also a diffusivity.
        kernel: the kernel's name.
        electrical_conductivity: with several species, in S/m.
        heat_conductivity_perpendicular: across the field, along the gradient of the temperature.
        heat_conductivity_wedge: across both the field and that gradient.
        resistivity_perpendicular: with several species, across the field and along the current, in Ohm m.
        resistivity_wedge: across both the field and the current, in Ohm m. It leaves out the Hall term.
    """

    density: float
    temperature: float
    diffusion: float
    viscosity: float
    heat_conductivity: float
    kernel: str
    electrical_conductivity: float | None = None
    heat_conductivity_perpendicular: float | None = field(default=None, kw_only=True)
    heat_conductivity_wedge: float | None = field(default=None, kw_only=True)
    resistivity_perpendicular: float | None = field(default=None, kw_only=True)
    resistivity_wedge: float | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        plasma = f"at density {self.density:.6g} and temperature {self.temperature:.6g}"
        lines = [f"{self.kernel} {plasma}, with no onset; in the case's velocity^2 times its time"]
        for name, symbol in zip(Transport._fields, _SYMBOLS, strict=True):
            lines.append(f"{name.replace('_', ' '):<19}{getattr(self, name):<13.6g}{symbol}")
        return "\n".join(lines + self._lines_across(_SYMBOLS[-1]))

    def _lines_across(self, unit_of_heat: str) -> list[str]:
        rows = [
            ("heat conductivity, perpendicular", self.heat_conductivity_perpendicular, unit_of_heat),
            ("heat conductivity, wedge", self.heat_conductivity_wedge, unit_of_heat),
            ("resistivity, perpendicular", self.resistivity_perpendicular, "Ohm m"),
            ("resistivity, wedge", self.resistivity_wedge, "Ohm m, without the Hall term"),
        ]
        lines = [f"{name:<34}{value:<13.6g}{unit}" for name, value, unit in rows if value is not None]
        return lines and ["those hold along the magnetic field, and these across it", *lines]


@dataclass(frozen=True)
class _OfSpecies(TransportResult):
    diffusions: tuple[tuple[str, float], ...] = ()
    fixed: tuple[str, ...] = ()

    def __str__(self) -> str:
        rows = [
            *(("diffusion", value, f"m^2/s, of {name}") for name, value in self.diffusions),
            ("viscosity", self.viscosity, "m^2/s, over the mass density"),
            ("heat conductivity", self.heat_conductivity, "m^2/s, over n k, with no species diffusing"),
            ("electrical conductivity", self.electrical_conductivity, "S/m"),
        ]
        heading = f"{self.kernel} at {self.density:.6g} particles per m^3 and a mean {self.temperature:.6g} eV"
        lines = [heading, *(f"{name:<25}{value:<13.6g}{unit}" for name, value, unit in rows if value)]
        lines += self._lines_across("m^2/s, over n k")
        if self.fixed:
            lines.append(f"left out: what {', '.join(self.fixed)} would carry; fixed species only scatter the others")
        return "\n".join(lines)


@read_only()
def transport(case: CaseSource, *, comm: MPI.Intracomm | None = None) -> TransportResult:
    """Compute the transport coefficients of a case's kernel, in a Maxwellian of its start's density and temperature.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case. Its grid and its times do not
            matter, and no onset applies.
        comm: the ranks that make this call together; by default all.

    Returns:
        The `diffusion`, `viscosity` and `heat_conductivity`, each as a diffusivity in the case's velocity squared times
        its time. They are the kinetic parts alone. With [species] they are in SI, and there is an
        `electrical_conductivity`. With a magnetic field there are also coefficients across it.
        `help` on the result explains each.
    """
    comm = or_world(comm)
    with guarded(comm):
        loaded = load_case(case, comm=comm)
        if isinstance(loaded, SpeciesCase):
            return on_root(comm, lambda: _of_species(loaded))
        density, temperature = _bulk(loaded, comm)
        return on_root(comm, lambda: _in_reduced_units(loaded, density, temperature))


def _field_strength(case: Case) -> float | None:
    """None if the case gives no magnetic field, not even one of zero."""
    is_given = case.applied and case.applied.magnetic_field
    return abs(sum(case.magnetic_field)) if is_given else None


def _with(result: TransportResult, across: Across) -> TransportResult:
    heat, resistivity = across
    result = replace(result, heat_conductivity_perpendicular=heat.real, heat_conductivity_wedge=heat.imag + 0.0)
    if resistivity is None:
        return result
    return replace(result, resistivity_perpendicular=resistivity.real, resistivity_wedge=resistivity.imag + 0.0)


def _in_reduced_units(case: Case, density: float, temperature: float) -> TransportResult:
    result = _transport(case, density, temperature)
    gyrofrequency = _field_strength(case)
    if gyrofrequency is None:
        return result
    return _with(result, Across(_heat_across(case, result, gyrofrequency), None))


def _heat_across(case: Case, along: TransportResult, gyrofrequency: float) -> complex:
    """Of a lone species, in the units of its kernel."""
    kernel = case_kernel(case).at(along.density, along.temperature)
    with np.errstate(all="ignore"):
        return heat_conductivity_across(kernel, along.density, along.temperature, gyrofrequency)


def _at_rest(case: SpeciesCase) -> SpeciesCase:
    """The coefficients are those of Maxwellians at rest, so drifts must not enter the Coulomb logarithms either."""
    species = {name: own.model_copy(update={"initial": Maxwellian()}) for name, own in case.species.items()}
    return case.model_copy(update={"species": species})


def _under_a_learned_kernel(case: SpeciesCase) -> TransportResult:
    ((name, own),) = case.species.items()
    units = KernelUnits.of(own)
    seen = _transport(case, 1.0, own.variance / units.speed**2)
    d, eta, kappa = (getattr(seen, key) * units.speed * units.length for key in Transport._fields)
    result = _OfSpecies(own.density, own.temperature, d, eta, kappa, seen.kernel, None, ((name, d),))
    strength = _field_strength(case)
    if strength is None:
        return result
    gyrofrequency = own.charge_in_e * constants.e / own.kilograms * strength
    return _with(
        result, Across(_heat_across(case, seen, gyrofrequency * units.time) * units.speed * units.length, None)
    )


def _of_species(case: SpeciesCase) -> TransportResult:
    if not any(own.density for own in case.species.values() if not own.fixed):
        raise InputError("every species that is not fixed starts empty, so nothing is transported; give one a density")
    if case.is_learned:
        return _under_a_learned_kernel(case)
    if not case.has_collisions:
        raise InputError("kernel.coulomb_log is 0, and with no collisions transport has no bound")
    require_joined_species(case)
    for doubt in doubts(case):
        log.warning(doubt)
    plasma = _at_rest(case).composition
    at_rest = _at_rest(case).fluids
    each, eta, kappa, current = mixture_transport(plasma, at_rest.variances)
    fixed = tuple(name for name, own in case.species.items() if own.fixed)
    lightest_free = plasma.masses[~plasma.fixed].min()
    for name in fixed:
        if case.species[name].kilograms < lightest_free:
            log.warning(
                f"these coefficients leave out {name}, which are fixed, though lighter particles carry most of a "
                f"plasma's current and heat; set species.{name}.fixed = false for those of the whole plasma"
            )
    changes = abs(rates_of_change(plasma, at_rest)[1]) / plasma.collision_rates(at_rest)
    if changes.max() > _STEADY:
        name = plasma.names[changes.argmax()]
        share = changes.max()
        log.warning(f"the temperature of {name} changes by {share:.0%} in a collision time, so these values are rough")
    densities, temperatures = np.transpose([(s.density, s.temperature) for s in case.species.values() if not s.fixed])
    mean = float(np.average(temperatures, weights=densities))
    first = next(iter(each.values()))
    diffusions = tuple(each.items())
    result = _OfSpecies(float(densities.sum()), mean, first, eta, kappa, "Landau's kernel", current, diffusions, fixed)
    strength = _field_strength(case)
    if strength is None:
        return result
    (across,) = transport_across(plasma, at_rest.variances, [strength])
    return _with(result, across)


def _bulk(case: Case, comm: MPI.Intracomm) -> tuple[float, float]:
    """The mean density and temperature of a start in reduced units."""
    if isinstance(case.initial, Shape):
        return case.initial.mass, Moments.expected(case.initial, case.space or ONE_CELL).bulk[1]
    problem = on_root(comm, lambda: Problem.of(case))
    with PhaseSpace(problem.cut(on_root(comm, lambda: starting_boxes(problem)), comm.size), comm) as phase_space:
        moments = Moments.of(phase_space.line, start_of(problem, phase_space, 0).f)
        return moments.resolved_by(phase_space.cut.boxes[0]).bulk


def _transport(case: Case, density: float, temperature: float) -> TransportResult:
    """Of a lone species, in the units of its kernel."""
    if not case.has_collisions:
        raise InputError("kernel.coefficient is 0, and with no collisions transport has no bound")
    kernel = case_kernel(case).at(density, temperature)
    lone = LoneKernel(kernel)
    if message := lone.outside_range(density, temperature):
        log.warning(message)
    lone.check_tables_for(temperature)
    lone.warn_unless_trained_for(density, temperature)
    try:
        with np.errstate(all="ignore"):
            *_, earlier, _, best = transport_by_terms(kernel, density, temperature)
    except np.linalg.LinAlgError:
        raise InputError("this kernel leaves some moment unrelaxed, so its transport has no bound") from None
    for name, value, rough in zip(Transport._fields, best, earlier, strict=True):
        if not 0 < value < np.inf:
            raise InputError(f"the {name} is beyond the limits of float64; check the kernel, or choose other units")
        if value > (1 + _SETTLED) * rough:
            log.warning(f"the {name} has not settled, so take it as a lower bound; the kernel is weak at some speeds")
    name = getattr(case.kernel, "file", "Landau's kernel")
    if isinstance(kernel, Coupled):
        name += f" for Gamma = {coupling_of(density, temperature):.3g},"
    return TransportResult(density, temperature, *best, name)
