"""The traffic and the time of a run with species, from its case alone."""

import math
from dataclasses import dataclass, replace
from typing import Self

from parakin.case.species import SpeciesCase
from parakin.kernels.landau import Landau
from parakin.parallel.layout import Layout
from parakin.runs.counts import Counts
from parakin.runs.projection import Machine, Projection, sending_seconds, stencil_seconds, transform_work
from parakin.runs.traffic import Sent, convolution_traffic, local_traffic, passage_traffic
from parakin.simulation.engine import discretisation
from parakin.simulation.species_footprint import Cut
from parakin.species.lattices import Convolution, convolutions_of


@dataclass(frozen=True)
class Costs:
    """Of one cell, on the ranks that share it."""

    case: SpeciesCase
    cut: Cut
    machine: Machine
    convolutions: list[Convolution]

    @classmethod
    def of(cls, case: SpeciesCase, cut: Cut, machine: Machine) -> Self:
        return cls(case, cut, machine, convolutions_of(case.composition, cut.lattices) if case.has_collisions else [])

    @property
    def moving(self) -> list[Layout]:
        return [self.cut.layout_of(n) for n, own in enumerate(self.case.species.values()) if not own.fixed]

    def local(self) -> Sent:
        scheme, layouts = discretisation(self.case), self.moving * self.case.has_collisions
        return sum((local_traffic(layout, self.machine.ranks_per_node, scheme) for layout in layouts), Sent())

    def finding(self) -> Sent:
        """Of a round of convolutions."""
        scheme, per_node, layouts, sent = (
            discretisation(self.case),
            self.machine.ranks_per_node,
            self.cut.layouts,
            Sent(),
        )
        for n in range(len(self.case.species) * self.case.has_collisions):
            sent += local_traffic(self.cut.layout_of(n), per_node, scheme, only_sources=True)
        for own in self.convolutions:
            for sources in own.passes:
                sent += convolution_traffic(layouts[own.lattice], per_node, scheme, Landau(1.0).exact(), sources)
            for fields, source, target in own.passages(self.cut.lattices):
                sent += passage_traffic(layouts[source], layouts[target].points, per_node, fields)
        return sent

    def projection(self, counts: Counts) -> Projection:
        """`counts` has the rounds of convolutions."""
        whole = [Layout(own.points, (1, 1), margin=own.margin) for own in self.cut.layouts]
        dear, cheap = self.seconds_of_each()
        alone = replace(self, cut=replace(self.cut, layouts=whole)).seconds_of_each()
        seconds, serial = (counts.convolutions * a + counts.local_evaluations * b for a, b in ((dear, cheap), alone))
        each, ranks = len(self.convolutions), math.prod(self.cut.layouts[0].ranks)
        efficiency = serial / (ranks * seconds) if seconds else 1.0
        return Projection(each * counts[0], counts[1], dear / max(each, 1), cheap, seconds, efficiency)

    def seconds_of_each(self) -> tuple[float, float]:
        """Of a round of convolutions, and of a local evaluation."""
        core, layouts = self.machine.core, self.cut.layouts
        finding = core.species_call * len(self.case.species) + sending_seconds(self.finding(), self.machine)
        for own in self.convolutions:
            finding += own.transforms * core.transform * transform_work(layouts[own.lattice])
            acted_on = (self.cut.layout_of(a) for a, weight in enumerate(own.targets) if weight)
            finding += core.species_node * sum(math.prod(layout.shape) for layout in acted_on)
        local = sum(stencil_seconds(core, layout, self.case.scheme.form) for layout in self.moving)
        return finding, local + core.call + sending_seconds(self.local(), self.machine)
