"""The waves that a run starts with, as linear theory takes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parakin.parallel.line import Line
from parakin.support.arrays import Array
from parakin.vlasov.field import field_of
from parakin.vlasov.linear_wave import LinearWave, Population
from parakin.vlasov.marginals import marginals_of, mean_over_cells
from parakin.vlasov.moments import Moments
from parakin.vlasov.step_length import FAINT

_STRONG_HARMONIC = 0.25  # of the strongest wave's amplitude
_FAINT_ACROSS = 1e-3  # ripples across x that are this much fainter than those along it are left out


@dataclass(frozen=True)
class Carrier:
    """A species that moves, in the solver's units."""

    points_key: str  # the key that sets its points
    line: Line
    f: Array
    moments: Moments
    mass: float  # of a particle, over epsilon_0
    charge: float  # of a particle, over epsilon_0
    collision_rate: float


def start_waves(carriers: Sequence[Carrier], charge: Array, wavenumber: float, has_filter: bool) -> list[LinearWave]:
    """Collective. `charge` is that of each cell over epsilon_0, and `wavenumber` that of the strongest wave."""
    if not wavenumber:
        return []
    space = carriers[0].line.space
    fields = np.fft.rfft(field_of(charge, space)) * space.field
    modes = {round(wavenumber / space.wavenumber(1)), *_strong_modes(carriers)}
    return [
        LinearWave(
            wavenumber=space.wavenumber(mode),
            populations=[own for carrier in carriers for own in _populations(carrier, mode)],
            field=complex(fields[mode]),
            filter_wavenumber=wavenumber * has_filter,
        )
        for mode in sorted(modes)
    ]


def _strong_modes(carriers: Sequence[Carrier]) -> list[int]:
    """Of the species that move: the strongest, and the shortest that is nearly as strong, which recurs first."""
    ripples = np.hstack([carrier.moments.ripples() for carrier in carriers])
    if abs(ripples).max() < FAINT:
        return []
    amplitudes = np.linalg.norm(np.fft.rfft(ripples, axis=0), axis=1)
    strong = np.flatnonzero(amplitudes > _STRONG_HARMONIC * amplitudes.max())
    return [int(amplitudes.argmax()), int(strong.max())]


def _populations(carrier: Carrier, mode: int) -> list[Population]:
    """Ripples in the flow and temperature across x stream as a second population would that had no charge."""
    line = carrier.line
    moments = carrier.moments
    density = moments.density.mean()
    variances = moments.temperatures.mean(axis=0)
    scale = math.sqrt(density * carrier.mass * variances[0])
    density_ripple = np.fft.rfft(moments.density / density)[mode]
    flow_ripples = np.fft.rfft(moments.flow / np.sqrt(variances), axis=0)[mode]
    temperature_ripples = np.fft.rfft(moments.temperatures / variances, axis=0)[mode] / math.sqrt(2)
    marginal = mean_over_cells(line, marginals_of(line, carrier.f)) / density
    along = Population(
        name=carrier.points_key,
        nodes=line.box.nodes,
        marginal=marginal,
        plasma_frequency=float(carrier.charge * math.sqrt(density / carrier.mass) * line.space.field),
        collision_rate=carrier.collision_rate,
        ripples=scale * np.array([density_ripple, flow_ripples[0], temperature_ripples[0]]),
    )
    across = scale * np.linalg.norm([*flow_ripples[1:], *temperature_ripples[1:]])
    if across <= _FAINT_ACROSS * np.linalg.norm(along.ripples):
        return [along]
    return [along, replace(along, plasma_frequency=0.0, ripples=np.array([across, 0, 0]))]
