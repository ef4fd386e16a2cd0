"""From trajectories to a kernel file."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from parakin.kernels.file import VERSION as KERNEL_VERSION
from parakin.kernels.file import write_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset
from parakin.learning.options import Options, checked_options
from parakin.parallel.collective import on_root
from parakin.storage.outputs import result_file
from parakin.storage.trajectory import Trajectory, open_trajectory
from parakin.support.errors import InputError, log
from parakin.support.files import PathLike, path_list
from parakin.support.notebook import ShownAsText
from parakin.version import VERSION


@dataclass(frozen=True)
class TrainingResult(ShownAsText):
    """What `train` fitted. An error is the L2 misfit of the change in the test functions' means, over that change.

    Attributes:
        path: the kernel file.
        coupling: the Gamma that it holds for; of a range, the geometric middle.
        errors: the error on each training trajectory, by its file.
        held_out_errors: the same for those that were held out.
        coefficient: that of a Landau fit, and otherwise None.
        onset: the `time`, in 1 / omega_p, and the `power` of a fitted onset for one coupling; otherwise None.
        couplings: the lowest and the highest Gamma of a kernel for a range, and otherwise None.
    """

    path: Path
    coupling: float
    errors: dict[str, float]
    held_out_errors: dict[str, float]
    coefficient: float | None
    onset: Onset | None
    couplings: tuple[float, float] | None = None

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

    Keyword Args:
        terms: Which of the kernel's functions g0, g1 and g2 to fit, with their modes; {"g1": 4, "g2": 4}.
        tied: Make each term's two functions of speed, M and N, equal.
        share: The terms that use the same M and N.
        landau: Fit Landau's coefficient alone.
        couplings: Fit one kernel for the trajectories' range of couplings. They must relax fully. The model is fixed,
            so `terms`, `tied`, `share`, `landau`, `tests`, `layers` and `width` do not apply.
        onset: Also fit the factor by which collisions set in after an uncorrelated start.
        tests: The test functions: "gaussians", or the "paper"'s five radial ones.
        layers: The hidden layers of each network; 5.
        width: The units in a layer; 10.
        pairs: The pairs sampled in a frame; 1000000.
        frames: The most frames used of a trajectory; 17.
        iterations: Of the optimiser; 900.
        smoothing: The penalty on rough or needless functions; 1e-4.
        seed: Of the sampling and the first weights; 0.

    Returns:
        The `path`, the `coupling`, the relative `errors` and `held_out_errors` by file, the `coefficient` of a
        Landau fit, and the `onset`, whose time is in units of 1 / omega_p. With `couplings`, that range.
    """

    def learn() -> TrainingResult:
        training = _open(trajectories)
        unseen = _open(held_out)
        checked = checked_options(options)
        with result_file(output, "kernel", overwrite, [t.path for t in training + unseen], KERNEL_VERSION) as path:
            return _train(training, unseen, checked, path)

    return on_root(comm, learn)


def _open(paths: Sequence[PathLike]) -> list[Trajectory]:
    trajectories = [open_trajectory(path) for path in path_list(paths)]
    for trajectory in trajectories:
        if len(trajectory.times) < 2:
            raise InputError(f"{trajectory.path}: one frame shows no change; training needs at least two")
        if trajectory.length is not None:
            raise InputError(f"{trajectory.path} holds a wave; training needs a uniform plasma")
    return trajectories


def _train(training: list[Trajectory], held_out: list[Trajectory], options: Options, path: Path) -> TrainingResult:
    if not training:
        raise InputError("training needs at least one trajectory")
    if shared := {t.path.resolve() for t in training} & {t.path.resolve() for t in held_out}:
        raise InputError(f"{shared.pop()} is both trained on and held out; give it once")
    try:
        import torch

        from parakin.learning import recipes
    except ImportError as error:
        raise InputError(f"training needs torch ({error}); install parakin's `learn` extra") from None
    torch.set_num_threads(1)  # the networks are tiny, and one thread makes a seed repeat exactly
    for trajectory in training + held_out:
        if trajectory.start in ("gmm", "rm"):
            log.warning(f"{trajectory.path} is a validation case; it no longer validates a kernel that has seen it")
    recipe = recipes.for_a_range if options.couplings else recipes.for_one_coupling
    model, errors = recipe(training, held_out, options)
    return _store(path, model, training, held_out, errors, options)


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
