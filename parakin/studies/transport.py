"""The transport coefficients of a case's kernel, at its start's density and temperature."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parakin.case.kernel import LoneKernel, case_kernel
from parakin.case.loading import CaseSource, load_case
from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase, require_joined_species
from parakin.case.species_account import doubts
from parakin.case.starting_boxes import starting_boxes
from parakin.case.starts import start_of
from parakin.kernels.chapman_enskog import Transport, transport_by_terms
from parakin.kernels.coupled import Coupled
from parakin.kernels.coupling import coupling_of
from parakin.kernels.units import KernelUnits
from parakin.parallel.collective import guarded, on_root, or_world
from parakin.parallel.launcher import read_only
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import ONE_CELL, PhaseSpace
from parakin.plasma.distributions import Maxwellian, Shape
from parakin.species.exchange import rates_of_change
from parakin.species.transport import mixture_transport
from parakin.support.errors import InputError, log

_SETTLED = 0.02  # the change from the last two polynomials
_STEADY = 0.1  # the change of a temperature in a collision time
_SYMBOLS = ("D", "eta / (m n)", "kappa / (n k)")


@dataclass(frozen=True)
class TransportResult:
    density: float
    temperature: float
    diffusion: float
    viscosity: float
    heat_conductivity: float
    kernel: str
    electrical_conductivity: float | None = None

    def __str__(self) -> str:
        plasma = f"at density {self.density:.6g} and temperature {self.temperature:.6g}"
        lines = [f"{self.kernel} {plasma}, with no onset; in the case's velocity^2 times its time"]
        for name, symbol in zip(Transport._fields, _SYMBOLS, strict=True):
            lines.append(f"{name.replace('_', ' '):<19}{getattr(self, name):<13.6g}{symbol}")
        return "\n".join(lines)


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
        if self.fixed:
            lines.append(f"left out: what {', '.join(self.fixed)} would carry; fixed species only scatter the others")
        return "\n".join(lines)


@read_only()
def transport(case: CaseSource, *, comm: MPI.Intracomm | None = None) -> TransportResult:
    """The transport coefficients of a case's kernel, in a Maxwellian of its start's density and temperature.

    Args:
        case: a built-in name, a TOML file, a dictionary of tables, or a loaded case. Its grid and its times do not
            matter, and no onset applies.
        comm: the ranks that make this call together; by default all.

    Returns:
        The `kernel`'s name, the `density` and `temperature`, and three coefficients, each in the case's velocity
        squared times its time: `diffusion`, of a tagged particle; `viscosity`, over the mass density; and
        `heat_conductivity`, over the number density and Boltzmann's constant. They are the kinetic parts alone.
        With [species] they are in SI, and of those that are not fixed; the `diffusion` is of the first of them,
        and the `electrical_conductivity` is in S/m.
    """
    comm = or_world(comm)
    with guarded(comm):
        loaded = load_case(case, comm=comm)
        if isinstance(loaded, SpeciesCase):
            return on_root(comm, lambda: _of_species(loaded))
        density, temperature = _bulk(loaded, comm)
        return on_root(comm, lambda: _transport(loaded, density, temperature))


def _at_rest(case: SpeciesCase) -> SpeciesCase:
    """The coefficients are those of Maxwellians at rest, so drifts must not enter the Coulomb logarithms either."""
    species = {name: own.model_copy(update={"initial": Maxwellian()}) for name, own in case.species.items()}
    return case.model_copy(update={"species": species})


def _of_species(case: SpeciesCase) -> TransportResult:
    if case.is_learned:
        ((name, own),) = case.species.items()
        units = KernelUnits.of(own)
        seen = _transport(case, 1.0, own.variance / units.speed**2)
        d, eta, kappa = (getattr(seen, key) * units.speed * units.length for key in Transport._fields)
        return _OfSpecies(own.density, own.temperature, d, eta, kappa, seen.kernel, None, ((name, d),))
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
    return _OfSpecies(float(densities.sum()), mean, first, eta, kappa, "Landau's kernel", current, diffusions, fixed)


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
    if message := LoneKernel(kernel).outside_range(density, temperature):
        log.warning(message)
    LoneKernel(kernel).warn_unless_trained_for(density, temperature)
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
