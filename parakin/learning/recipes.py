"""From trajectories to a trained model and its errors: for one coupling, or for a range of them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from parakin.learning import coupled_fit, fit, models
from parakin.learning.coupled_model import CoupledModel, Shapes
from parakin.learning.options import Options
from parakin.learning.probes import PROBES, Probes
from parakin.learning.relaxation import observe_relaxation, spread_frames
from parakin.learning.weak_form import Bins, Observations, observe
from parakin.storage.trajectory import Trajectory, temperature_of
from parakin.support.errors import InputError, log
from parakin.support.progress import Progress

_ALIKE = 1.2  # temperatures within this ratio count as one coupling
_WIDEST_GAP = 4.0  # the ratio of neighbouring couplings
_RANGE_SMOOTHING = 40.0  # its loss is on another scale


def for_one_coupling(
    training: list[Trajectory], held_out: list[Trajectory], options: Options
) -> tuple[models.Model, list[float]]:
    temperatures = _temperatures(training + held_out)
    if max(temperatures) > _ALIKE * min(temperatures):
        log.warning(
            f"the trajectories' temperatures range from {min(temperatures):.3g} to {max(temperatures):.3g}, "
            "but this kernel holds for one coupling; pass --couplings for a range"
        )
    temperature = float(np.mean(temperatures[: len(training)]))
    onset_time = min(0.5, float(training[0].times[-1]) / 4) if options.onset else None
    network = options.model_dump(include={"tied", "share", "layers", "width", "seed"})
    model: models.Model = (
        models.LandauModel(temperature, onset_time)
        if options.landau
        else models.SeparableModel(temperature, onset_time, dict(sorted(options.terms.items())), **network)
    )
    probes = PROBES[options.tests](temperature)
    bins = Bins(temperature)
    observations = _observe_all(training + held_out, probes, bins, options)
    diffusion = fit.bulk_diffusion(observations[: len(training)], temperature)
    misfits = [fit.Misfit(seen, model.terms, probes, diffusion) for seen in observations]
    with Progress("training", options.iterations) as progress:
        fit.fit(
            model,
            misfits[: len(training)],
            bins,
            iterations=options.iterations,
            smoothing=options.smoothing,
            report=lambda done, error: progress.update(done, f"error {error:.4f}"),
        )
    return model, [misfit.error(model, model.nodal_values(bins)).item() for misfit in misfits]


def for_a_range(
    training: list[Trajectory], held_out: list[Trajectory], options: Options
) -> tuple[CoupledModel, list[float]]:
    every = training + held_out
    measured = [1 / (3 * temperature) for temperature in _temperatures(every)]
    # A stated coupling is round, where that of the sampled particles is not.
    stated = [
        t.coupling if t.coupling and math.isclose(t.coupling, g, rel_tol=0.05) else g
        for t, g in zip(every, measured, strict=True)
    ]
    lowest, highest = (float(extreme(stated[: len(training)])) for extreme in (np.min, np.max))
    if highest < _ALIKE * lowest:
        raise InputError(
            f"all the trajectories have a coupling near {lowest:.3g}; add others, or leave out --couplings"
        )
    for trajectory, coupling in zip(held_out, stated[len(training) :], strict=True):
        if not lowest / _ALIKE <= coupling <= highest * _ALIKE:
            raise InputError(
                f"{trajectory.path} has a coupling of {coupling:.3g}, outside the training's {lowest:.3g} to "
                f"{highest:.3g}; hold out one inside that range"
            )
    for below, above in itertools.pairwise(sorted(stated[: len(training)])):
        if above > _WIDEST_GAP * below:
            log.warning(
                f"no trajectory lies between couplings {below:.3g} and {above:.3g}; add one, or check the units"
            )
    model = CoupledModel(Shapes(), lowest, highest, options.onset)
    responses = coupled_fit.Responses.of(model.shapes)
    frames = [spread_frames(len(t.times), options.frames) for t in every]
    with Progress("sampling pairs", sum(map(len, frames))) as progress:
        misfits = []
        for n, (trajectory, chosen) in enumerate(zip(every, frames, strict=True)):
            rng = np.random.default_rng([options.seed, n])
            misfits.append(
                coupled_fit.Misfits(
                    observe_relaxation(trajectory, chosen, options.pairs, rng, progress.advance), responses
                )
            )
    with Progress("training", options.iterations) as progress:
        coupled_fit.fit(
            model,
            misfits[: len(training)],
            iterations=options.iterations,
            smoothing=_RANGE_SMOOTHING * options.smoothing,
            report=lambda done, error: progress.update(done, f"error {error:.4f}"),
        )
    return model, [misfit(model)["whole"].sqrt().item() for misfit in misfits]


def _temperatures(trajectories: Sequence[Trajectory]) -> Sequence[float]:
    temperatures = [temperature_of(trajectory.velocities(0)) for trajectory in trajectories]
    if min(temperatures) == 0:
        raise InputError(f"{trajectories[int(np.argmin(temperatures))].path}: all particles start with one velocity")
    return temperatures


def _observe_all(
    trajectories: Sequence[Trajectory], probes: Probes, bins: Bins, options: Options
) -> list[Observations]:
    frames = [np.unique(np.linspace(0, len(t.times) - 1, options.frames).round().astype(int)) for t in trajectories]
    with Progress("sampling pairs", sum(map(len, frames))) as progress:
        observations = [
            observe(t, chosen, probes, bins, options.pairs, np.random.default_rng([options.seed, n]), progress.advance)
            for n, (t, chosen) in enumerate(zip(trajectories, frames, strict=True))
        ]
    for trajectory, seen in zip(trajectories, observations, strict=True):
        if abs(seen.changes).max() < 1e-7:
            raise InputError(f"{trajectory.path}: the velocities never change, so there is nothing to learn")
    return observations
