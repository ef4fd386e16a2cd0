"""Fit a model to binned observations."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.integrate import cumulative_trapezoid
from torch import Tensor

from parakin.kernels.separable import NAMES
from parakin.learning.models import Model
from parakin.learning.probes import Probes
from parakin.learning.weak_form import Bins, Observations
from parakin.support.errors import RunError

_TIME_NODES, _TIME_WEIGHTS = (torch.from_numpy(x) for x in np.polynomial.legendre.leggauss(8))
# A trajectory that moves less than this many times its noise counts for less, since it is mostly noise.
_CLEAR_SIGNAL = 5.0


class Misfit:
    """How far a solution would stray from one trajectory, estimated from the weak form without solving.

    Each interval leaves a residual: the model's change of <psi> less the trajectory's. Residuals add up, while
    collisions smooth the older ones away at the rate `diffusion`. Summing also cancels most of the sampling noise.
    """

    def __init__(self, observations: Observations, terms: Sequence[str], probes: Probes, diffusion: float) -> None:
        design = observations.design[[NAMES.index(name) for name in terms]]
        self._design = torch.from_numpy(np.moveaxis(design, 0, 2).reshape(*design.shape[1:3], -1).copy())
        changes = torch.from_numpy(observations.changes)
        times = torch.from_numpy(observations.times)
        self._increments = changes.diff(dim=0)
        self._fractions = (_TIME_NODES + 1) / 2
        self._times = times[:-1, None] + times.diff()[:, None] * self._fractions
        self._weights = times.diff()[:, None] * _TIME_WEIGHTS / 2
        self._half_steps = [torch.from_numpy(probes.diffused(diffusion * dt)) for dt in np.diff(observations.times)]
        self.signal = float(changes.norm())
        self.noise = observations.noise

    def increments(self, model: Model, nodal: Tensor) -> Tensor:
        rates = (self._design @ nodal.flatten().float()).double()
        weights = self._weights * model.onset_factor(self._times)
        early = weights @ (1 - self._fractions)
        late = weights @ self._fractions
        return early[:, None] * rates[:-1] + late[:, None] * rates[1:]

    def error(self, model: Model, nodal: Tensor) -> Tensor:
        errors = [torch.zeros_like(self._increments[0])]
        for half, residual in zip(self._half_steps, self.increments(model, nodal) - self._increments, strict=True):
            errors.append(half @ (half @ errors[-1] + residual))
        return torch.stack(errors).norm() / self.signal

    def loss(self, model: Model, nodal: Tensor) -> Tensor:
        return self.error(model, nodal) ** 2 / (1 + (_CLEAR_SIGNAL * self.noise / self.signal) ** 2)


def bulk_diffusion(observations: Sequence[Observations], temperature: float) -> float:
    """The mean diffusion coefficient of a Maxwellian, under the Landau kernel that best matches the data."""
    overlap = size = 0.0
    for seen in observations:
        unit = cumulative_trapezoid(seen.design[0].sum(axis=2), seen.times, axis=0, initial=0)
        overlap = overlap + np.vdot(unit, seen.changes)
        size = size + np.vdot(unit, unit)
    return float(abs(overlap) / size * 2 / (3 * np.sqrt(np.pi * temperature)))


def fit(
    model: Model,
    misfits: Sequence[Misfit],
    bins: Bins,
    *,
    iterations: int,
    smoothing: float,
    report: Callable[[int, float], None],
) -> None:
    with torch.no_grad():
        nodal = model.nodal_values(bins)
        size = sum(float(misfit.increments(model, nodal).cumsum(0).norm()) / misfit.signal for misfit in misfits) / len(
            misfits
        )
        model.log_strength.sub_(np.log(size))
    calls = 0

    def closure() -> Tensor:
        nonlocal calls
        model.zero_grad()
        nodal = model.nodal_values(bins)
        data = torch.stack([misfit.loss(model, nodal) for misfit in misfits]).mean()
        loss = (data + smoothing * model.roughness()).log()
        if not loss.isfinite():
            raise RunError("training diverged; try another --seed, or more --smoothing")
        loss.backward()
        calls += 1
        report(calls, data.sqrt().item())
        return loss

    # Adam leaves the start without saturating the sigmoids; L-BFGS then converges far faster.
    adam = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(iterations // 3):
        closure()
        adam.step()
    rest = iterations - calls
    torch.optim.LBFGS(
        model.parameters(), max_iter=rest, max_eval=rest, history_size=30, line_search_fn="strong_wolfe"
    ).step(closure)
