"""What is measured of the state at every step. Every rank gets the same numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from parakin.case.problem import Problem
from parakin.case.resolution import edge_layers
from parakin.collision.survey import Survey, survey
from parakin.parallel.domain import Domain
from parakin.parallel.line import Line
from parakin.parallel.moments import Moments
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.plasma.space import Space
from parakin.support.arrays import Array
from parakin.terms.state import State, Supplies
from parakin.vlasov.field import charge_of
from parakin.vlasov.step_length import Waves


@dataclass(frozen=True)
class SpeciesMeasurement:
    """One species in every cell, and how well its grid holds it. What is no number counts as the worst."""

    moments: Moments
    cells: Survey  # of arrays, with a value for each cell
    edges: Array  # the largest f on the outer layers of the box, in each cell
    box: Box

    @classmethod
    def of(cls, problem: Problem, line: Line, f: Array, moments: Moments, peak: float, whole: Box) -> Self:
        """The floor of the entropy is a share of `peak`; or with 0, of the present peak.

        The line may have only the middle of the `whole` box. f is zero on the rest.
        """
        domain = line.velocity
        peak = peak or float(line.max([f.max(initial=0)])[0])
        layers = edge_layers(problem)
        unreached = math.prod(whole.shape) - math.prod(domain.box.shape)
        own = np.zeros((len(f), 1 + len(Survey._fields)))
        with line.stopwatch("local"):
            if not unreached:
                own[:, 0] = domain.max([edge_maximum(domain, cell, layers) for cell in f])
            for row, cell in zip(own, f, strict=True):
                row[1:] = survey(domain, cell, peak, problem.scheme.floor, unreached)
        edges, *columns = line.gather(own).T
        return cls(moments, Survey(*columns), edges, domain.box)

    @cached_property
    def whole(self) -> Survey:
        """The extremes over all cells, and the means of the rest."""
        dip, peak, *rest = self.cells
        return Survey(float(np.max(dip)), float(np.max(peak)), *(float(np.mean(values)) for values in rest))

    @cached_property
    def edge_shares(self) -> Array:
        """In each cell, the largest f at the edge over the peak."""
        with np.errstate(all="ignore"):
            return np.asarray(np.fmin(self.edges / self.cells.peak, np.inf))

    @cached_property
    def resolutions(self) -> Array:
        """In each cell, the thermal speed over the spacing, on the axis where that is lowest."""
        return np.asarray(self.resolutions_by_axis.min(axis=1))

    @cached_property
    def resolutions_by_axis(self) -> Array:
        return np.asarray(np.sqrt(np.fmax(self.moments.temperatures, 0)) / self.box.spacings)

    @property
    def negative_share(self) -> float:
        """Of the mass."""
        return abs(self.whole.negative_mass) / self.whole.mass if self.whole.mass > 0 else math.inf

    @property
    def rms_speed(self) -> float:
        """Along an axis, in the fastest cell."""
        return math.sqrt(abs(self.moments.energy / self.moments.density).max() / 1.5)


@dataclass(frozen=True)
class Measurement:
    problem: Problem
    space: Space
    time: float
    field: Array
    supplied: Supplies
    moments: list[Moments]  # of every species
    species: dict[int, SpeciesMeasurement]  # of those that move, by their numbers

    @classmethod
    def of(cls, problem: Problem, phase_space: PhaseSpace, state: State, peak: float, with_fixed: bool = False) -> Self:
        """Collective. `peak` is as for `SpeciesMeasurement`."""
        lines = phase_space.lines
        moments = [Moments.of(line, f) for line, f in zip(lines, state.f, strict=True)]
        numbers = range(len(lines)) if with_fixed else problem.plasma.moving
        whole = phase_space.cut.whole.boxes
        species = {a: SpeciesMeasurement.of(problem, lines[a], state.f[a], moments[a], peak, whole[a]) for a in numbers}
        return cls(problem, phase_space.space, state.time, state.field, state.supplied, moments, species)

    @property
    def surveys(self) -> list[Survey]:
        return [own.whole for own in self.species.values()]

    @cached_property
    def charge(self) -> Array:
        return charge_of(self.problem.plasma, self.moments)

    @cached_property
    def waves(self) -> Waves:
        return Waves.of(self.problem.plasma, self.moments, self.space)


def edge_maximum(domain: Domain, f: Array, layers: int, of_sizes: bool = False) -> float:
    """The largest of this rank's values, or of their sizes, on the outer `layers` of the box."""
    faces = []
    for axis, (start, count) in enumerate(zip(domain.start, domain.box.shape, strict=True)):
        along = f.swapaxes(axis, 0)
        faces.append(along[: max(0, layers - start)])
        faces.append(along[max(0, count - layers - start) :])
    return float(max((abs(face) if of_sizes else face).max(initial=0) for face in faces))
