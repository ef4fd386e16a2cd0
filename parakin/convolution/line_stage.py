"""The outer stage of a free-space transform: transform vz, then transfer while vx and vy are unpadded."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parakin.convolution.along_z import Fields, LineBatch
from parakin.convolution.bundles import Bundles
from parakin.convolution.plans import PrimeFactorTransform
from parakin.convolution.transfers import Transpose
from parakin.convolution.vectors import leading
from parakin.parallel.domain import Domain
from parakin.parallel.layout import COMPLEX_BYTES, RESULTS, RESULTS_OF
from parakin.support.arrays import Array, aligned


class _Message(NamedTuple):
    """A bundle before and after its transfer."""

    transpose: Transpose
    staged: Array
    stored: Array


class _Round(NamedTuple):
    """Work that the threads share, and the transfers that go with it."""

    batches: list[LineBatch]
    messages: list[_Message]


class LineStage:
    """Fills and empties `store`, which holds this rank's kz planes as `Bundles` describes."""

    def __init__(self, domain: Domain, functions: int) -> None:
        self._domain = domain
        self._team = domain.team
        self._layout = domain.layout
        layout = domain.layout
        narrower = [Bundles(layout, count, sources) for count in range(1, functions) for sources in RESULTS_OF]
        widest = [Bundles(layout, functions, sources) for sources in RESULTS_OF]
        spare_start = max((bundles.stored for bundles in narrower), default=0)
        spare_stop = spare_start + math.ceil(RESULTS * layout.bytes / COMPLEX_BYTES)
        self.store = aligned(max(spare_stop, *(bundles.stored for bundles in widest)))
        self.spare = leading(self.store[spare_start:].view(float), RESULTS, *layout.shape)
        staged = max(bundles.staged for bundles in narrower + widest)
        self._staging = [aligned(staged) for _ in range(self._team.size)]
        self._transform = PrimeFactorTransform(layout.half)
        self._transposes: dict[int, Transpose] = {}
        self._rounds: dict[tuple[int, int, int], list[_Round]] = {}
        self._one = Fields.of(np.empty((0, *layout.shape)), writeable=False)

    def forward(self, sources: Array, radial: Array | None) -> None:
        """Transform each source times each radial function."""
        fields = Fields.of(sources, writeable=False)
        factors, functions = self._radial(radial)
        for batches, messages in self._schedule(functions, len(sources), len(sources)):
            self._share(lambda batch: batch.forward(fields, factors), batches)
            for transpose, staged, stored in messages:
                transpose.forward(staged, stored)

    def backward(self, results: Array, radial: Array | None, sources: int) -> None:
        """Transform back the results of this many sources, and sum over the radial functions times their fields."""
        fields = Fields.of(results, writeable=True)
        factors, functions = self._radial(radial)
        for batches, messages in self._schedule(functions, sources, len(results)):
            for transpose, staged, stored in messages:
                transpose.backward(stored, staged)
            self._share(lambda batch: batch.backward(fields, factors), batches)

    def _share(self, work: Callable[[LineBatch], None], batches: list[LineBatch]) -> None:
        def take_batches(_: int, first: int, stop: int) -> None:
            for batch in batches[first:stop]:
                work(batch)

        self._team.share(take_batches, len(batches))

    def _radial(self, radial: Array | None) -> tuple[Fields, int]:
        """The radial functions, and their count."""
        if radial is None:
            return self._one, 1
        return Fields.of(radial, writeable=False), len(radial)

    def _schedule(self, functions: int, sources: int, fields: int) -> list[_Round]:
        """The rounds that carry the first fields of a convolution, in order. They are worked out once."""
        key = functions, sources, fields
        if key not in self._rounds:
            self._rounds[key] = self._make_rounds(*key)
        return self._rounds[key]

    def _make_rounds(self, functions: int, sources: int, fields: int) -> list[_Round]:
        """If vy is cut, a round has a bundle for each thread. Else there is one round, which works within the store."""
        layout = self._layout
        bundles = [bundle for bundle in Bundles(layout, functions, sources).all() if bundle.fields.stop <= fields]
        is_cut = layout.ranks[1] > 1
        rounds = []
        for index, bundle in enumerate(bundles):
            place = index % len(self._staging) if is_cut else index
            if place == 0:
                rounds.append(_Round([], []))
            stored = leading(self.store[bundle.start :], layout.ranks[1] * len(layout.planes), bundle.lines)
            staged = leading(self._staging[place], layout.half, bundle.lines) if is_cut else stored
            rounds[-1].batches.append(LineBatch(layout, self._transform, staged, bundle, functions))
            if is_cut:
                rounds[-1].messages.append(_Message(self._transpose(bundle.lines), staged, stored))
        return rounds

    def _transpose(self, lines: int) -> Transpose:
        if lines not in self._transposes:
            shape = (self._layout.ranks[1], self._layout.half, lines)
            self._transposes[lines] = Transpose(self._domain, self._domain.along[1], shape, gathered=0, scattered=1)
        return self._transposes[lines]
