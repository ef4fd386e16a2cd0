"""Trainable kernels. Inside them, velocities are in thermal speeds."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from parakin.kernels.base import Kernel
from parakin.kernels.landau import Landau
from parakin.kernels.onset import Onset
from parakin.kernels.separable import Encoder, Separable, Spline
from parakin.learning.weak_form import Bins

# Five sigmoid layers start almost constant under the usual initialisation.
_GAIN = 4.0
_NEGLIGIBLE = 1e-6
_U_SAMPLES = 0.5 * np.sinh(np.linspace(0, 6, 385))
_SPEED_SAMPLES = np.linspace(0, 12, 241)


class Networks(nn.Module):
    """Independent scalar networks of sigmoid units on [-1, 1], evaluated together."""

    def __init__(self, count: int, layers: int, width: int, generator: torch.Generator) -> None:
        super().__init__()
        self.weights = nn.ParameterList()
        self.biases = nn.ParameterList()
        for inputs, outputs in itertools.pairwise([1, *[width] * layers, 1]):
            spread = (_GAIN if outputs > 1 else 1) * math.sqrt(2 / (inputs + outputs))
            self.weights.append(spread * torch.randn(count, inputs, outputs, generator=generator, dtype=torch.float64))
            self.biases.append(torch.zeros(count, 1, outputs, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        x = x[None, :, None].expand(len(self.weights[0]), -1, -1)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            # Centring the sigmoids only shifts the biases, and conditions the fit much better.
            x = torch.baddbmm(bias, torch.sigmoid(x) - 0.5 if layer else x, weight)
        return 1 + x[..., 0]

    def roughness(self) -> Tensor:
        values = self(torch.linspace(-1, 1, 21, dtype=torch.float64))
        slope = values.diff(dim=1) * 10
        bend = values.diff(n=2, dim=1) * 100
        return ((slope**2).mean(dim=1) + (bend**2).mean(dim=1) + (values**2).mean(dim=1)).sum()


class Model(nn.Module):
    """A kernel and, if `onset_time` is given as a first guess, its onset."""

    terms: tuple[str, ...]

    def __init__(self, temperature: float, onset_time: float | None) -> None:
        super().__init__()
        self.thermal = math.sqrt(temperature)
        self.log_strength = nn.Parameter(torch.zeros((), dtype=torch.float64))
        guess = onset_time and nn.Parameter(torch.tensor([math.log(onset_time), 0.0], dtype=torch.float64))
        self.log_onset = guess if isinstance(guess, nn.Parameter) else None

    def nodal_values(self, bins: Bins) -> Tensor:
        """|u| g^2 as [term, node]."""
        raise NotImplementedError

    def kernel(self) -> Kernel:
        raise NotImplementedError

    def roughness(self) -> Tensor:
        return torch.zeros(())

    def onset_factor(self, times: Tensor) -> Tensor:
        if self.log_onset is None:
            return torch.ones_like(times)
        time, power = self._onset()
        return -torch.expm1(-((times / time) ** power))

    def _onset(self) -> tuple[Tensor, Tensor]:
        assert self.log_onset is not None
        return self.log_onset[0].exp(), (2 * torch.tanh(self.log_onset[1] / 2)).exp()

    def _extras(self) -> dict[str, Any]:
        onset = None if self.log_onset is None else Onset(*(x.item() for x in self._onset()))
        return {"onset": onset, "coupling": 1 / (3 * self.thermal**2)}


class LandauModel(Model):
    terms = ("g0",)

    def nodal_values(self, bins: Bins) -> Tensor:
        return self.log_strength.exp().expand(1, len(bins))

    def kernel(self) -> Kernel:
        return Landau(self.log_strength.exp().item(), **self._extras())


class SeparableModel(Model):
    """The paper's networks for L, M and N. Fewer distinct functions of speed need fewer transforms:
    with `tied`, N is M, and the terms in `share` use the same ones.
    """

    def __init__(
        self,
        temperature: float,
        onset_time: float | None,
        ranks: Mapping[str, int],
        *,
        tied: bool,
        share: Sequence[str],
        layers: int,
        width: int,
        seed: int,
    ) -> None:
        super().__init__(temperature, onset_time)
        generator = torch.Generator().manual_seed(seed)
        modes = sum(ranks.values())
        self.terms = tuple(ranks)
        self._ranks = list(ranks.values())
        self._tied = tied
        # Were it free, the networks could shrink at no cost and escape their penalty.
        self.log_strength.requires_grad_(False)
        self.of_u = Networks(modes, layers, width, generator)
        numbers: dict[tuple[str, int], int] = {}
        owners = [("shared" if name in share else name, mode) for name, rank in ranks.items() for mode in range(rank)]
        self._radial_of = [numbers.setdefault(owner, len(numbers)) for owner in owners]
        self.of_speed = Networks(len(numbers) * (1 if tied else 2), layers, width, generator)

    def _tables(self, u: Tensor, speed: Tensor) -> list[tuple[Tensor, Tensor, Tensor]]:
        """L, M and N of each term. The inputs saturate where data end, so past them g decays as Landau's does."""
        L = self.of_u(2 * torch.tanh(u / 4) - 1) * (1 + (2 * u) ** 2) ** -0.25 * (self.log_strength / 2).exp()
        radial = self.of_speed(1 - 2 * torch.exp(-((speed / 2.5) ** 2)))
        M, N = (half[self._radial_of] for half in ((radial, radial) if self._tied else radial.chunk(2)))
        # g1 and g2 come with a factor |Pr|, which is about two thermal speeds.
        scales = [
            (1 if name == "g0" else 0.5 / self.thermal) / rank
            for name, rank in zip(self.terms, self._ranks, strict=True)
        ]
        parts = zip(scales, *(table.split(self._ranks) for table in (L, M, N)), strict=True)
        return [(scale * L, M, N) for scale, L, M, N in parts]

    def nodal_values(self, bins: Bins) -> Tensor:
        u, speed, on_u, on_speed = map(torch.from_numpy, (bins.u, bins.speed, bins.u_projection, bins.speed_projection))
        halves = torch.stack(
            [torch.einsum("mk,mi,mj->kij", *t) for t in self._tables(u / self.thermal, speed / self.thermal)]
        )
        cubes = on_speed @ (halves + halves.transpose(2, 3)) ** 2 @ on_speed.T
        return torch.einsum("lk,gkij->glij", on_u * u, cubes)[(slice(None), *bins.nodes)]

    def roughness(self) -> Tensor:
        return self.of_u.roughness() + self.of_speed.roughness()

    @torch.no_grad()
    def kernel(self) -> Kernel:
        u = _U_SAMPLES * self.thermal
        speed = _SPEED_SAMPLES * self.thermal
        tables = self._tables(torch.from_numpy(_U_SAMPLES), torch.from_numpy(_SPEED_SAMPLES))
        encoders = {
            name: Encoder(Spline(u, L.numpy()), Spline(speed, M.numpy()), Spline(speed, N.numpy()))
            for name, (L, M, N) in zip(self.terms, tables, strict=True)
        }
        # The penalty drives a needless term to zero, but it would still cost its transforms.
        sizes = self.nodal_values(Bins(self.thermal**2)).abs().amax(dim=1)
        needed = [name for name, size in zip(self.terms, sizes, strict=True) if size > _NEGLIGIBLE * sizes.max()]
        return Separable({name: encoders[name] for name in needed}, **self._extras())
