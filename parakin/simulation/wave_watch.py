"""The warning that the grid in vx will get a wave wrong, with a remedy that linear theory has tried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from parakin.case.settings import Case
from parakin.collision.damping import symbol
from parakin.parallel.collective import warn
from parakin.parallel.line import Line
from parakin.simulation.engine import discretisation
from parakin.simulation.line_diagnostics import shown_time
from parakin.storage.snapshot import State
from parakin.support.arrays import Array
from parakin.vlasov.field import field_of
from parakin.vlasov.gaussian import gaussian_like
from parakin.vlasov.linear_wave import LinearWave, Population
from parakin.vlasov.marginals import marginals_of, mean_over_cells
from parakin.vlasov.moments import Moments
from parakin.vlasov.resolution import Resolution
from parakin.vlasov.step_length import FAINT

_STRONG_HARMONIC = 0.25  # of the strongest wave's amplitude
_WORTH_RUNNING = 0.1  # of a run; to end it sooner than this is no remedy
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


class WaveWatch:
    """Tries the strongest wave, and the shortest that is nearly as strong, since that one recurs first.

    Making it is collective. After that only rank 0 works, and only when the run passes the time that it has tried.
    """

    def __init__(self, case: Case, state: State, carriers: Sequence[Carrier], charge: Array, second: float) -> None:
        """`charge` is that of each cell, over epsilon_0. `second` is as for `shown_time`."""
        self._end = case.time.end
        self._second = second
        self._comm = carriers[0].line.comm
        waves = [_wave(case, state, carriers, charge, mode) for mode in _modes_to_try(state, carriers)]
        self._waves = waves if self._comm.rank == 0 else []
        self._tried: list[Resolution] = []

    def __call__(self, time: float) -> None:
        """A `Simulation` may run beyond the end that its case gives."""
        target = max(time, self._end)
        if not self._tried or target > self._tried[0].end:
            horizon = 2 * time if time > self._end else self._end
            self._tried = [Resolution(wave, horizon) for wave in self._waves]
        for resolution in self._tried:
            if resolution.is_wrong_at(target):
                warn(self._comm, f"{self._fault(resolution, target)}; {self._remedy(resolution, target)}")
                self._waves = []
                self._tried = []
                return

    def _fault(self, resolution: Resolution, time: float) -> str:
        wave = resolution.wave
        factor = resolution.factor_off_at(time)
        error = f"{factor - 1:.1%}" if factor < 2 else f"a factor of {factor:.2g}"
        fault = (
            f"the grid does not resolve the wave: by linear theory, its size is off by {error} "
            f"before t = {self._shown(time)}"
        )
        if wave.filter_wavenumber:
            return fault
        recurrence = 2 * math.pi / (wave.wavenumber * max(own.spacing for own in wave.populations))
        cause = f"filaments in vx come back as the run nears its recurrence time of {self._shown(recurrence)}"
        return f"{fault}, since {cause}"

    def _remedy(self, resolution: Resolution, time: float) -> str:
        remedies = []
        if points := resolution.points_needed(time):
            needed: dict[str, int] = {}
            for own, count in zip(resolution.wave.populations, points, strict=True):
                needed[own.name] = max(count, needed.get(own.name, 0))
            remedies.append("set " + " and ".join(f"{key} = {count}" for key, count in needed.items()))
        if resolution.would_filter_do(time):
            remedies.append("set space.filter = true")
        if not remedies:
            remedies.append("use far more points, or a shorter box")
        if resolution.good_until > _WORTH_RUNNING * time:
            remedies.append(f"end by t = {self._shown(resolution.good_until)}")
        return ", or ".join(remedies)

    def _shown(self, time: float) -> str:
        return shown_time(time, self._second, 3)


def _modes_to_try(state: State, carriers: Sequence[Carrier]) -> list[int]:
    if not state.wavenumber:
        return []
    strongest = round(state.wavenumber / carriers[0].line.space.wavenumber(1))
    if state.step:  # later harmonics are the plasma's own work, or round-off
        return [strongest]
    ripples = np.hstack([carrier.moments.ripples() for carrier in carriers])
    amplitudes = np.linalg.norm(np.fft.rfft(ripples, axis=0), axis=1)
    strong = np.flatnonzero(amplitudes > _STRONG_HARMONIC * amplitudes[strongest])
    shortest = int(strong.max(initial=strongest)) if amplitudes[strongest] > FAINT else strongest
    return sorted({strongest, shortest})


def _wave(case: Case, state: State, carriers: Sequence[Carrier], charge: Array, mode: int) -> LinearWave:
    """Its start has the present ripples in the moments, so it also stands for the start of a run that has resumed."""
    space = carriers[0].line.space
    populations = [own for carrier in carriers for own in _populations(case, carrier, mode)]
    field = complex(np.fft.rfft(field_of(charge, space))[mode]) * space.field
    return LinearWave(space.wavenumber(mode), populations, field, state.wavenumber * case.has_filter)


def _populations(case: Case, carrier: Carrier, mode: int) -> list[Population]:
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
        nodes=line.grid.nodes,
        marginal=_mean_over_time(marginal, line.grid.nodes, carrier.collision_rate * case.time.end),
        plasma_frequency=carrier.charge * math.sqrt(density / carrier.mass) * line.space.field,
        collision_rate=carrier.collision_rate * _share_seen_by_filaments(case),
        ripples=scale * np.array([density_ripple, flow_ripples[0], temperature_ripples[0]]),
    )
    across = scale * np.linalg.norm([*flow_ripples[1:], *temperature_ripples[1:]])
    if across <= _FAINT_ACROSS * np.linalg.norm(along.ripples):
        return [along]
    return [along, replace(along, plasma_frequency=0.0, ripples=np.array([across, 0, 0]))]


def _mean_over_time(marginal: Array, nodes: Array, collision_times: float) -> Array:
    """Linear theory holds the mean distribution fixed, but collisions relax it to its Gaussian."""
    left = exprel(-collision_times)
    return np.asarray(left * marginal + (1 - left) * gaussian_like(marginal, nodes))


def _share_seen_by_filaments(case: Case) -> float:
    """Stencils diffuse ripples of a few nodes less than the true operator would, whose mean symbol is pi^2 / 3."""
    return float(symbol(discretisation(case)).mean() / (math.pi**2 / 3))
