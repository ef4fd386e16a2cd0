"""The pruned transform on one rank, against a plain convolution."""

import gc
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import relative
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from mpi4py_fft import fftw
from plain_convolution import Problem

from parakin.convolution.free_space import COMPONENTS, FreeSpace
from parakin.parallel.domain import Domain
from parakin.parallel.layout import RESULTS_OF
from parakin.plasma.box import Axis, Box


def domain_of(points, margin=0, threads=1):
    return Domain(Box.cube(points, 3.0), MPI.COMM_SELF, margin, threads)


@pytest.mark.parametrize(
    ("points", "margin", "threads", "kernel"),
    [
        (4, 0, 1, {}),
        (7, 1, 3, {"weighted": True}),
        (9, 1, 2, {"functions": 3, "profiles": 2}),
        (12, 4, 1, {}),
        (14, 6, 1, {"functions": 2}),  # the lines along vz are longer than their transforms
        (13, 1, 5, {}),
        (16, 1, 1, {"profiles": 2}),
        (27, 2, 2, {}),  # enough planes for each thread to take whole ones
    ],
)
def test_each_count_of_sources_in_turn(points, margin, threads, kernel):
    with domain_of(points, margin, threads) as domain:
        problem = Problem(domain, **kernel)
        for count in (1, 4, 3, 1):
            sources = problem.sources(count)
            assert relative(problem.found(sources), problem.expected(sources)) < 1e-13


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(5, 21)] * 3), st.integers(0, 2), st.integers(1, 2))
def test_any_three_counts(counts, margin, functions):
    box = Box(tuple(Axis(0.3, 7, count) for count in counts))
    with Domain(box, MPI.COMM_SELF, margin) as domain:
        problem = Problem(domain, functions)
        sources = problem.sources(4)
        assert relative(problem.found(sources), problem.expected(sources)) < 1e-13


@pytest.mark.parametrize("count", [1, 3, 4])
def test_results_may_overlap_the_sources_and_have_gaps_between_fields(count):
    with domain_of(7) as domain:
        problem, memory = Problem(domain), np.full((9, 7**3 + 5), 7.0)
        fields, sources = memory[:, : 7**3].reshape(9, 7, 7, 7), problem.sources(count)
        fields[:count] = sources
        problem.free_space.convolve(problem.spectra, None, fields[:count], fields[: RESULTS_OF[count]])
        assert relative(fields[: RESULTS_OF[count]], problem.expected(sources)) < 1e-13
        assert np.all(memory[:, 7**3 :] == 7) and np.all(memory[RESULTS_OF[count] :] == 7)
        assert problem.free_space.transforms == count + RESULTS_OF[count]


def test_threads_may_each_plan_use_and_drop_their_own_transforms():
    def error(domain):
        problem = Problem(domain)
        sources = problem.sources(1)
        found = relative(problem.found(sources), problem.expected(sources))
        del problem
        gc.collect()
        return found

    domains = [domain_of(points) for points in (5, 10, 14, 18, 20, 5)]
    with ThreadPoolExecutor(2) as pool:
        assert max(pool.map(error, domains)) < 1e-13
    for domain in domains:
        domain.close()


def test_fields_of_a_wrong_shape_type_or_order_are_refused():
    with domain_of(6) as domain:
        problem, sources, results = Problem(domain), domain.zeros(4), domain.zeros(9)
        for arguments in [
            (None, sources, results[:6]),
            (None, sources[:, :5], results),
            (None, sources.astype(np.float32), results),
            (None, sources[::-1], results),
            (None, sources, results.transpose(0, 3, 2, 1)),
            (domain.zeros(2), sources, results),
        ]:
            with pytest.raises(ValueError, match="contiguous float64 lines"):
                problem.free_space.convolve(problem.spectra, *arguments)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_nan_in_one_convolution_does_not_reach_the_next(count):
    with domain_of(7) as domain:
        problem = Problem(domain)
        problem.found(problem.sources(4) * np.nan)
        sources = problem.sources(count)
        assert relative(problem.found(sources), problem.expected(sources)) < 1e-13


@pytest.mark.parametrize(("points", "functions", "gap"), [(8, 1, 0), (8, 1, 1), (8, 2, 0), (10, 1, 0), (12, 1, 0)])
@pytest.mark.parametrize("offset", [0, 1])
def test_the_smallest_batches_as_large_grids_have_at_any_alignment(points, functions, gap, offset, monkeypatch):
    for stage in ("bundles", "plane_stage"):
        monkeypatch.setattr(f"parakin.convolution.{stage}.CACHE_BYTES", 0)
    with domain_of(points, threads=2) as domain:
        problem, memory = Problem(domain, functions), np.zeros(offset + 9 * (points**3 + gap))
        results = memory[offset:].reshape(9, -1)[:, : points**3].reshape(9, *domain.shape)
        sources = problem.sources(4)
        problem.free_space.convolve(problem.spectra, problem.radial, sources, results)
        assert relative(results, problem.expected(sources)) < 1e-13


@pytest.mark.parametrize(("points", "margin"), [(7, 0), (12, 5)])
def test_the_spare_fields_outlast_a_narrower_kernel(points, margin):
    with domain_of(points, margin) as domain:
        problem = Problem(domain, functions=2)
        free_space = FreeSpace(domain, 3)
        spare = free_space.spare()
        sources = problem.sources(4)
        spare[:4] = sources
        free_space.convolve(problem.spectra, problem.radial, spare[:4], spare)
        assert relative(spare, problem.expected(sources)) < 1e-13


@pytest.fixture
def transformed(monkeypatch):
    """The numbers that mpi4py-fft's plans have transformed, by planner and length."""
    counts = Counter()

    def count_executions(name):
        planner = getattr(fftw, name)

        def counting_planner(array, axes, **options):
            plan = planner(array, axes=axes, **options)

            def execute():
                counts[name, math.prod(array.shape[axis] for axis in axes)] += array.size
                plan()

            return execute

        monkeypatch.setattr(fftw, name, counting_planner)

    count_executions("fftn")
    count_executions("ifftn")
    return counts


@pytest.mark.parametrize(("functions", "count"), [(1, 4), (1, 1), (2, 3)])
def test_mpi4py_fft_transforms_every_line_that_is_not_zero_and_few_others(functions, count, transformed):
    points = 39  # whose transforms along vz are shorter than the others

    def assert_transformed(name, fields):
        along_z = fields * layout.half * points**2
        along_y_and_x = fields * layout.half * layout.periods[0] * (points + layout.periods[0])
        # Batches have gaps, and are rounded up to whole vectors.
        assert along_z <= transformed[name, layout.half] < 1.01 * along_z
        assert along_y_and_x <= transformed[name, layout.rows] < 1.1 * along_y_and_x

    with domain_of(points) as domain:
        layout = domain.layout
        problem = Problem(domain, functions)
        assert_transformed("fftn", len(COMPONENTS))
        transformed.clear()
        problem.found(problem.sources(count))
        assert_transformed("fftn", functions * count)
        assert_transformed("ifftn", functions * RESULTS_OF[count])
