"""The warning that the grid in vx will get a wave wrong, with a remedy that linear theory has tried."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI
from scipy.special import exprel

from parakin.case.problem import Problem
from parakin.case.settings import Case
from parakin.collision.damping import symbol
from parakin.parallel.collective import warn
from parakin.vlasov.gaussian import gaussian_like
from parakin.vlasov.linear_wave import LinearWave, Population
from parakin.vlasov.resolution import Resolution

_WORTH_RUNNING = 0.1  # of a run; to end it sooner than this is no remedy


class WaveWatch:
    """Tries the start's waves, so that a resumed run gets the verdict of an unbroken one.

    Only rank 0 works, and only when the run passes the time that it has tried.
    """

    def __init__(self, problem: Problem, waves: Sequence[LinearWave], comm: MPI.Intracomm) -> None:
        self._end = problem.case.time.end
        self._units = problem.units
        self._comm = comm
        self._waves = [
            replace(wave, populations=[_colliding(own, problem.case) for own in wave.populations])
            for wave in (waves if comm.rank == 0 else [])
        ]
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
            remedies.append(_finer_grids(resolution.wave.populations, points))
        if resolution.would_filter_do(time):
            remedies.append("set space.filter = true")
        if not remedies:
            remedies.append("use far more points, or a shorter box")
        if resolution.good_until > _WORTH_RUNNING * time:
            remedies.append(f"end by t = {self._shown(resolution.good_until)}")
        return "in a new run, " + ", or ".join(remedies)

    def _shown(self, time: float) -> str:
        return self._units.shown_time(time, 3)


def _finer_grids(populations: Sequence[Population], points: Sequence[int]) -> str:
    """The name of each population is the key that refines it: that of a cube's points, or of a fitted box's spacing."""
    counts: dict[str, int] = {}
    spacings: dict[str, float] = {}
    for own, count in zip(populations, points, strict=True):
        if own.name.endswith("spacing"):
            spacings[own.name] = min(own.spacing * len(own.nodes) / count, spacings.get(own.name, math.inf))
        else:
            counts[own.name] = max(count, counts.get(own.name, 0))
    changes = [f"{key} = {count}" for key, count in counts.items()]
    changes += [f"the first of three numbers in {key} to {spacing:.2g} or less" for key, spacing in spacings.items()]
    return "set " + " and ".join(changes)


def _colliding(own: Population, case: Case) -> Population:
    """Linear theory holds the distribution fixed, so take its mean over the run as collisions relax it.

    Stencils diffuse ripples of a few nodes less than the true operator would, whose mean symbol is pi^2 / 3.
    """
    left = exprel(-own.collision_rate * case.time.end)
    marginal = left * own.marginal + (1 - left) * gaussian_like(own.marginal, own.nodes)
    seen_by_filaments = float(symbol(case.discretisation).mean() / (math.pi**2 / 3))
    return replace(own, marginal=marginal, collision_rate=own.collision_rate * seen_by_filaments)
