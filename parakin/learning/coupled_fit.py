"""Fit a kernel for a range of couplings to whole relaxations.

The loss has six parts, which `_ALLOWED` names:

- whole, early: the smoothed distribution against the weak form, over the whole relaxation and over its beginning.
  The first is the error that `train` reports.
- stress: the anisotropy of the temperature against the weak form, at its worst.
- correlation: the velocity autocorrelation against single particles, once the start has nearly relaxed.
- diffusion: self-diffusion with the onset off, against the integral of that autocorrelation.
- viscosity: that with the onset off, against the model's own decay of a faint anisotropy with the onset on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from parakin.kernels.chapman_enskog import brackets, norms
from parakin.learning.coupled_model import ONSET_TIMES, CoupledModel, Shapes, hats
from parakin.learning.probes import GaussiansAndStress
from parakin.learning.relaxation import Relaxation
from parakin.learning.weak_form import Bins
from parakin.support.arrays import Array
from parakin.support.errors import RunError

# Each misfit counts as its square over the square of one of these.
_ALLOWED = {"whole": 0.04, "early": 0.015, "stress": 0.004, "correlation": 0.06, "diffusion": 0.035, "viscosity": 0.035}
_NOISY, _AMPLE_PARTICLES = ("whole", "early", "stress"), 1e6  # with fewer in all, those three count for less
_EARLY = 2.0  # the time in which fine structure goes
_LEAST_STRESS = 0.8  # a start with less anisotropy is judged as if it had this much
_SONINE_TERMS = 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Responses:
    """What the shapes do at temperature 1."""

    nodal: Array  # |u| g^2 for `weak_form`, as [g, shape, |u|, |v|, |v'|]
    rates: Tensor  # linearised, as [tagged velocity or stress, Sonine, Sonine, shape]

    @classmethod
    def of(cls, shapes: Shapes) -> "Responses":
        bins = Bins(1.0)
        cubes = bins.speed_projection @ np.array(shapes.squares(*np.ix_(bins.u, bins.speed, bins.speed)))
        nodal = np.einsum("lk,gskij->gslij", bins.u_projection * bins.u, cubes @ bins.speed_projection.T)
        sizes = np.sqrt([norms(1.5), norms(2.5)])
        rates = np.moveaxis(brackets(shapes.squares, 1.0)[:2], 1, 3) / (sizes[:, :, None] * sizes[:, None])[..., None]
        return cls(nodal, torch.from_numpy(rates[:, :_SONINE_TERMS, :_SONINE_TERMS].copy()))


class Misfits:
    """How far a model is from one relaxation, in each of the ways that `_ALLOWED` names.

    As in `fit.Misfit`, the weak form's residuals add up while collisions erase the older ones. The viscosity has no
    datum of its own: the stress fixes its decay with the onset, and the kernel must give the same integral without.
    """

    def __init__(self, seen: Relaxation, responses: Responses) -> None:
        self._seen = seen
        self._rates = responses.rates
        weak = seen.weak
        temperature = seen.temperature
        self.particles = seen.particles
        nodal = responses.nodal[(slice(None), slice(None), *Bins(temperature).nodes)].astype("f4")
        self._design = torch.from_numpy(
            weak.design[0] @ nodal[0].T + weak.design[2] @ nodal[2].T / temperature
        ).double()
        spans = np.diff(weak.times)
        self._changes = torch.from_numpy(weak.changes)
        nodes = weak.times[:-1, None] + spans[:, None] * (_NODES + 1) / 2
        splines = CubicSpline(weak.times, np.eye(len(weak.times)))(nodes) * np.outer(spans / 2, _WEIGHTS)[..., None]
        self._quadrature = torch.einsum("igf,igk->ifk", torch.from_numpy(splines), torch.from_numpy(hats(nodes)))
        probes = GaussiansAndStress(temperature)
        self._half_steps = [torch.from_numpy(probes.relaxed(span / 2 / seen.memory)).float() for span in spans]
        self._whole = torch.from_numpy(spans + np.r_[spans[1:], 0]) / (spans.sum() * 2)
        self._early = self._whole * torch.from_numpy(1 / (1 + (weak.times[1:] / _EARLY) ** 6))
        # The table ends at 1, so a coarse tail will do for the later times.
        lags = np.r_[np.arange(0, ONSET_TIMES[-1], 0.125), ONSET_TIMES[-1] + np.linspace(0, 12 * seen.memory, 100)]
        self._lags = torch.from_numpy(lags)
        self._hats = torch.from_numpy(hats(lags))
        found = seen.correlation
        self._correlation = torch.from_numpy(np.interp(lags, found.lags, found.values))
        self._on_lags = torch.from_numpy((lags <= found.lags[-1]) * np.gradient(lags) / found.lags[-1])

    def __call__(self, model: CoupledModel) -> dict[str, Tensor]:
        """The squares of the misfits."""
        weights, onset = model.at(1 / (3 * self._seen.temperature))
        return self._of_weak_form(weights, onset) | self._of_linear_response(weights, onset)

    def _of_weak_form(self, weights: Tensor, onset: Tensor) -> dict[str, Tensor]:
        residuals = (self._quadrature @ onset @ (self._design @ weights) - self._changes.diff(dim=0)).float()
        errors = [torch.zeros_like(residuals[0])]
        for half, residual in zip(self._half_steps, residuals, strict=True):
            errors.append(half @ (half @ errors[-1] + residual))
        squares = torch.stack(errors[1:]).double() ** 2
        axes = GaussiansAndStress.AXES
        error = squares[:, :-axes].sum(dim=1)
        signal = self._changes[1:, :-axes].square().sum(dim=1)
        stress = squares[:, -axes:].sum(dim=1) / max(self._seen.stress, _LEAST_STRESS) ** 2
        return {
            "whole": error @ self._whole / (signal @ self._whole),
            "early": error @ self._early / (signal @ self._early),
            "stress": (stress**3 @ self._whole) ** (1 / 3),  # a high power, since its largest gap matters
        }

    def _of_linear_response(self, weights: Tensor, onset: Tensor) -> dict[str, Tensor]:
        rates, modes = torch.linalg.eigh(self._rates @ weights / self._seen.temperature**1.5)
        ages = torch.nn.functional.pad(torch.cumulative_trapezoid(self._hats @ onset, self._lags), (1, 0))
        velocity, stress = (modes[:, 0, :, None] ** 2 * torch.exp(-rates[..., None] * ages)).sum(dim=1)
        diffusion, viscosity = (modes[:, 0] ** 2 / rates).sum(dim=1)
        return {
            "correlation": (velocity - self._correlation) ** 2 @ self._on_lags,
            "diffusion": (diffusion / self._seen.memory).log() ** 2,
            "viscosity": (viscosity / torch.trapezoid(stress, self._lags)).log() ** 2,
        }


def loss_of(model: CoupledModel, misfits: Sequence[Misfits]) -> tuple[Tensor, float]:
    """Also the r.m.s. error over whole relaxations."""
    found = [misfit(model) for misfit in misfits]
    means = {name: torch.stack([one[name] for one in found]).mean() for name in _ALLOWED}
    trust = min(1, sum(misfit.particles for misfit in misfits) / _AMPLE_PARTICLES)
    parts = [means[name] / size**2 * (trust if name in _NOISY else 1) for name, size in _ALLOWED.items()]
    return torch.stack(parts).sum(), means["whole"].sqrt().item()


def fit(
    model: CoupledModel,
    misfits: Sequence[Misfits],
    *,
    iterations: int,
    smoothing: float,
    report: Callable[[int, float], None],
) -> None:
    calls = 0

    def closure() -> Tensor:
        nonlocal calls
        model.zero_grad()
        data, error = loss_of(model, misfits)
        loss = (data + model.unrest() + smoothing * model.roughness()).log()
        if not loss.isfinite():
            raise RunError("training diverged; try more --smoothing")
        loss.backward()
        calls += 1
        report(calls, error)
        return loss

    options = {"max_iter": iterations, "max_eval": iterations, "history_size": 40}
    torch.optim.LBFGS(model.parameters(), line_search_fn="strong_wolfe", **options).step(closure)
