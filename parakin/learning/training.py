"""From trajectories to a kernel file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from mpi4py import MPI
from pydantic import Field, ValidationError

from parakin.kernels.file import MAX_MODES, write_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset
from parakin.learning.probes import PROBES, Probes
from parakin.learning.relaxation import observe_relaxation, spread_frames
from parakin.learning.weak_form import Bins, Observations, observe
from parakin.parallel.collective import on_root
from parakin.storage.outputs import result_file
from parakin.storage.trajectory import Trajectory, open_trajectory, temperature_of
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, path_list
from parakin.support.progress import Progress
from parakin.support.schema import Number, Settings, Whole
from parakin.version import VERSION

_OF_ONE_COUPLING = ("terms", "tied", "share", "landau", "tests", "layers", "width")
_ALIKE = 1.2  # temperatures within this ratio count as one coupling
_RANGE_SMOOTHING = 40.0  # its loss is on another scale


class Options(Settings):
    """The keyword arguments of `train`, which are also the flags of `parakin train`."""

    terms: dict[Literal["g0", "g1", "g2"], Annotated[Whole, Field(ge=1, le=MAX_MODES)]] = Field(
        default={"g1": 4, "g2": 4}, min_length=1
    )
    tied: bool = False
    share: list[Literal["g0", "g1", "g2"]] = []
    landau: bool = False
    couplings: bool = False
    onset: bool = False
    layers: Annotated[Whole, Field(ge=1, le=32)] = 5
    width: Annotated[Whole, Field(ge=2, le=512)] = 10
    tests: Literal["gaussians", "paper"] = "gaussians"
    pairs: Annotated[Whole, Field(ge=100)] = 1_000_000
    frames: Annotated[Whole, Field(ge=2)] = 17
    iterations: Annotated[Whole, Field(ge=3)] = 900
    smoothing: Annotated[Number, Field(ge=0)] = 1e-4
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


@dataclass(frozen=True)
class TrainingResult:
    """Errors are those of the weak form: the L2 misfit of the test functions' change, over that change."""

    path: Path
    coupling: float
    errors: dict[str, float]
    held_out_errors: dict[str, float]
    coefficient: float | None  # of a Landau fit
    onset: Onset | None
    couplings: tuple[float, float] | None = None  # the range, if it has one; `coupling` is then its geometric middle

    def __str__(self) -> str:
        held = "couplings from {:.4g} to {:.4g}".format(*self.couplings) if self.couplings else ""
        lines = [f"{self.path}: a kernel for {held or f'coupling {self.coupling:.4g}'}"]
        if self.coefficient:
            lines.append(f"Landau coefficient {self.coefficient:.5g} (Coulomb logarithm {6 * self.coefficient:.4g})")
        if self.onset:
            lines.append(f"onset time {self.onset.time:.4g}, power {self.onset.power:.4g}")
        lines += [f"error {error:.3f} training {name}" for name, error in self.errors.items()]
        lines += [f"error {error:.3f} held out {name}" for name, error in self.held_out_errors.items()]
        return "\n".join(lines)


def train(
    trajectories: Sequence[PathLike],
    output: PathLike,
    *,
    held_out: Sequence[PathLike] = (),
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    **options: Any,
) -> TrainingResult:
    """Fit a collision kernel to trajectories at one coupling or at several, by the weak form. It needs torch.

    Args:
        trajectories: Files from `run_md` or `import_trajectory`, in reduced units.
        output: The kernel file to write; a case names it as kernel.file.
        held_out: Trajectories whose error is reported, and which are not trained on.
        overwrite: Replace an earlier kernel at `output`. No other file is ever replaced.
        comm: The ranks that make the call; rank 0 does the work.
        options: Any of the following.
        terms: Which of the kernel's functions g0, g1 and g2 to fit, with their modes; {"g1": 4, "g2": 4}.
        tied: Make each term's two functions of speed, M and N, equal.
        share: The terms that use the same M and N.
        landau: Fit Landau's coefficient alone.
        couplings: Fit one kernel for the trajectories' range of couplings. They must relax fully. The model is fixed,
            so `terms`, `tied`, `share`, `landau`, `tests`, `layers` and `width` do not apply.
        onset: Also fit the factor by which collisions set in after an uncorrelated start.
        tests: The test functions: "gaussians", or the "paper"'s five radial ones.
        layers, width: Of each network; 5 and 10.
        pairs, frames: The pairs sampled in a frame, and the most frames used of a trajectory; 1000000 and 17.
        iterations: Of the optimiser; 900.
        smoothing: The penalty on rough or needless functions; 1e-4.
        seed: Of the sampling and the first weights; 0.

    Returns:
        The `path`, the `coupling`, the relative `errors` and `held_out_errors` by file, the `coefficient` of a
        Landau fit, and the `onset`, whose time is in units of 1 / omega_p. With `couplings`, that range.
    """

    def learn() -> TrainingResult:
        training, unseen, checked = _open(trajectories), _open(held_out), _check(options)
        with result_file(output, "kernel", overwrite, [t.path for t in training + unseen]) as path:
            return _train(training, unseen, checked, path)

    return on_root(comm, learn)


def _check(options: Mapping[str, Any]) -> Options:
    try:
        checked = Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"option {fault['loc'][0]} is {fault['input']!r}: {fault['msg']}") from None
    if checked.couplings and (idle := [name for name in _OF_ONE_COUPLING if name in checked.model_fields_set]):
        raise InputError(f"option {idle[0]} does not apply to a kernel for a range of couplings, whose model is fixed")
    return checked


def _open(paths: Sequence[PathLike]) -> list[Trajectory]:
    trajectories = [open_trajectory(path) for path in path_list(paths)]
    for trajectory in trajectories:
        if len(trajectory.times) < 2:
            raise InputError(f"{trajectory.path}: one frame shows no change; training needs at least two")
        if trajectory.length is not None:
            raise InputError(f"{trajectory.path} holds a wave; training needs a uniform plasma")
    return trajectories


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


def _train(training: list[Trajectory], held_out: list[Trajectory], options: Options, path: Path) -> TrainingResult:
    if not training:
        raise InputError("training needs at least one trajectory")
    if shared := {t.path.resolve() for t in training} & {t.path.resolve() for t in held_out}:
        raise InputError(f"{shared.pop()} is both trained on and held out; give it once")
    try:
        import torch
    except ImportError as error:
        raise InputError(f"training needs torch ({error}); install parakin's `learn` extra") from None
    torch.set_num_threads(1)  # the networks are tiny, and one thread makes a seed repeat exactly
    for trajectory in training + held_out:
        if trajectory.start in ("gmm", "rm"):
            log.warning(f"{trajectory.path} is a validation case; it no longer validates a kernel that has seen it")
    model, errors = (_fit_a_range if options.couplings else _fit_one_coupling)(training, held_out, options)
    return _store(path, model, training, held_out, errors, options)


def _fit_a_range(training: list[Trajectory], held_out: list[Trajectory], options: Options) -> tuple[Any, list[float]]:
    from parakin.learning.coupled_fit import Misfits, Responses, fit
    from parakin.learning.coupled_model import CoupledModel, Shapes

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
    model = CoupledModel(Shapes(), lowest, highest, options.onset)
    responses, frames = Responses.of(model.shapes), [spread_frames(len(t.times), options.frames) for t in every]
    with Progress("sampling pairs", sum(map(len, frames))) as progress:
        misfits = []
        for n, (trajectory, chosen) in enumerate(zip(every, frames, strict=True)):
            rng = np.random.default_rng([options.seed, n])
            misfits.append(
                Misfits(observe_relaxation(trajectory, chosen, options.pairs, rng, progress.advance), responses)
            )
    with Progress("training", options.iterations) as progress:
        fit(
            model,
            misfits[: len(training)],
            iterations=options.iterations,
            smoothing=_RANGE_SMOOTHING * options.smoothing,
            report=lambda done, error: progress.update(done, f"error {error:.4f}"),
        )
    return model, [misfit(model)["whole"].sqrt().item() for misfit in misfits]


def _fit_one_coupling(
    training: list[Trajectory], held_out: list[Trajectory], options: Options
) -> tuple[Any, list[float]]:
    from parakin.learning import fit, models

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
    probes, bins = PROBES[options.tests](temperature), Bins(temperature)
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


def _store(
    path: Path,
    model: Any,
    training: list[Trajectory],
    held_out: list[Trajectory],
    errors: list[float],
    options: Options,
) -> TrainingResult:
    kernel = model.kernel()
    if (
        not options.couplings
        and len(couplings := {trajectory.coupling or kernel.coupling for trajectory in training}) == 1
    ):
        kernel = replace(kernel, coupling=couplings.pop())
    record = [
        {
            "file": t.path.name,
            "start": t.start,
            "particles": t.particles,
            "held_out": n >= len(training),
            "error": error,
        }
        for n, (t, error) in enumerate(zip(training + held_out, errors, strict=True))
    ]
    notes = {"training": json.dumps({"parakin": VERSION, "options": options.model_dump(), "trajectories": record})}
    write_kernel(path, kernel, notes, {name: value.numpy() for name, value in model.state_dict().items()})
    named = [(str(t.path), error) for t, error in zip(training + held_out, errors, strict=True)]
    found = dict(named[: len(training)]), dict(named[len(training) :])
    if options.couplings:
        low, high = kernel.couplings[[0, -1]].tolist()
        return TrainingResult(path, math.sqrt(low * high), *found, None, None, (low, high))
    coefficient = kernel.coefficient if isinstance(kernel, Landau) else None
    return TrainingResult(path, kernel.coupling, *found, coefficient, kernel.onset)
