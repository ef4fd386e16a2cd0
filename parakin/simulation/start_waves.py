"""The waves that a run starts with, as linear theory takes them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parakin.parallel.line import Line
from parakin.parallel.moments import Moments, mean_fluids, mode_powers
from parakin.parallel.phase_space import PhaseSpace
from parakin.simulation.measuring import Measurement
from parakin.support.arrays import Array
from parakin.terms.physics import Physics
from parakin.terms.state import State
from parakin.vlasov.linear_wave import LinearWave, Population
from parakin.vlasov.marginals import marginal, mean_over_cells
from parakin.vlasov.step_length import FAINT

_STRONG_HARMONIC = 0.25  # of the strongest wave's amplitude
_SPECTRAL_WIDTHS = 2.0  # of a Maxwellian's Fourier transform, which must fit beyond the finest filament
_FAINT_ACROSS = 1e-3  # ripples across x that are this much fainter than those along it are left out


def start_waves(
    physics: Physics, phase_space: PhaseSpace, state: State, now: Measurement, wavenumber: float
) -> list[LinearWave]:
    """Collective. `wavenumber` is that of the strongest wave."""
    if not wavenumber:
        return []
    space = phase_space.space
    moving = physics.plasma.moving
    collision_rates = physics.collision_rates(mean_fluids(now.moments))
    modes = {round(wavenumber / space.wavenumber(1)), *_strong_modes([now.moments[a] for a in moving])}
    waves = []
    for mode in sorted(modes):
        if _field_bounds_filaments(physics, phase_space, now, space.wavenumber(mode)):
            continue
        populations = []
        for a in moving:
            populations += _populations(now, a, phase_space.lines[a], state.f[a], float(collision_rates[a]), mode)
        wave = LinearWave(
            wavenumber=space.wavenumber(mode),
            populations=populations,
            field=complex(np.fft.rfft(state.field)[mode]),
            filter_wavenumber=wavenumber if now.problem.case.has_filter else 0.0,
        )
        waves.append(wave)
    return waves


def _field_bounds_filaments(physics: Physics, phase_space: PhaseSpace, now: Measurement, wavenumber: float) -> bool:
    """Does a magnetic field across the line keep all filaments within the grids? Linear theory here knows no field.

    Gyration winds a wave up to a wavenumber in velocity of 2 k / omega, and then unwinds it.
    """
    if physics.plasma.magnetic_axis == 0:
        return False
    for a in physics.plasma.moving:
        gyration = physics.gyrations.get(a)
        if not gyration:
            return False
        of_the_maxwellian = _SPECTRAL_WIDTHS / math.sqrt(now.moments[a].temperature.min())
        held = math.pi / gyration.disc(phase_space.cut.boxes[a]).spacing
        if 2 * wavenumber / abs(gyration.frequency) + of_the_maxwellian > held:
            return False
    return True


def _strong_modes(moments: Sequence[Moments]) -> list[int]:
    """Of the species that move: the strongest, and the shortest that is nearly as strong, which recurs first."""
    ripples = np.hstack([own.ripples() for own in moments])
    if abs(ripples).max() < FAINT:
        return []
    amplitudes = np.sqrt(mode_powers(ripples))
    strong = np.flatnonzero(amplitudes > _STRONG_HARMONIC * amplitudes.max())
    return [int(amplitudes.argmax()), int(strong.max())]


def _populations(now: Measurement, a: int, line: Line, f: Array, collision_rate: float, mode: int) -> list[Population]:
    """Ripples in the flow and temperature across x stream as a second population would that had no charge."""
    plasma = now.problem.plasma
    moments = now.moments[a]
    density = moments.density.mean()
    variances = moments.temperatures.mean(axis=0)
    scale = math.sqrt(density * plasma.masses[a] / plasma.permittivity * variances[0])
    density_ripple = np.fft.rfft(moments.density / density)[mode]
    flow_ripples = np.fft.rfft(moments.flow / np.sqrt(variances), axis=0)[mode]
    temperature_ripples = np.fft.rfft(moments.temperatures / variances, axis=0)[mode] / math.sqrt(2)
    # The sign of the frequency is that of the charge.
    plasma_frequency = math.copysign(math.sqrt(plasma.responses[a] * density), plasma.charges[a])
    name = now.problem.names[a]
    along = Population(
        name=name.spacing_key if name.is_fitted else name.points_key,
        nodes=line.box.axes[0].nodes,
        marginal=mean_over_cells(line, marginal(line.velocity, f, axis=0)) / density,
        plasma_frequency=plasma_frequency if line.space.field else 0.0,
        collision_rate=collision_rate,
        ripples=scale * np.array([density_ripple, flow_ripples[0], temperature_ripples[0]]),
    )
    across = scale * np.linalg.norm([*flow_ripples[1:], *temperature_ripples[1:]])
    if across <= _FAINT_ACROSS * np.linalg.norm(along.ripples):
        return [along]
    return [along, replace(along, plasma_frequency=0.0, ripples=np.array([across, 0, 0]))]
