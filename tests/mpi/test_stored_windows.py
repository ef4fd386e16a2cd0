"""Ranks that hold only a centred window of each box store f on the whole box, and the history on the window."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parakin
from parakin.parallel.collective import on_root
from parakin.parallel.cut import Cut
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.box import Box
from parakin.plasma.space import Space
from parakin.storage import shared_file
from parakin.storage.snapshot import (
    Record,
    Restart,
    history_path,
    prove_damage,
    read_header,
    read_history,
    read_values,
    write_lean_snapshot,
    write_snapshot,
)
from parakin.support.errors import DamagedError

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
# For each species, the points of its box and of its window.
REDUCED = {"": (13, 7)}
SPECIES = {"light": (12, 8), "heavy": (9, 9)}


@contextmanager
def portions_on(ranks, sizes, cells, decomposition="auto"):
    """The portions of the windows on the first ranks, and None on the others."""
    comm = MPI.Intracomm(WORLD.Split(int(WORLD.rank >= ranks), WORLD.rank))
    with ExitStack() as stack:
        stack.callback(WORLD.Barrier)
        stack.callback(comm.Free)
        if WORLD.rank >= ranks:
            yield None
            return
        windows = tuple(Box.cube(window, window) for _, window in sizes.values())
        cut = Cut(windows, Space(cells=cells, length=1.0) if cells else None, ranks, decomposition, 1)
        yield dict(zip(sizes, stack.enter_context(PhaseSpace(cut, comm)).portions, strict=True))


def values(portion, level):
    """On the whole window."""
    return np.random.default_rng(level).random(portion.whole)


def state_of(portions, sizes, cells):
    """A random f with a history, and the whole boxes."""
    record = Record(
        peak=1.0,
        mean=[0.0] * 3,
        temperature=1.0,
        kernel_checksum="",
        history_times=[0.1, 0.2],
        electric_field=[0.0] * cells,
        reached={name: window for name, (_, window) in sizes.items()},
        lengths={name: points for name, (points, _) in sizes.items() if name},
    )
    f, *history = ({name: values(own, n)[own.slices] for name, own in portions.items()} for n in range(3))
    boxes = {name: Box.cube(points, points) for name, (points, _) in sizes.items()}
    return Restart(record, f, tuple(history)), boxes


def store(path, portions, sizes, cells, place):
    saved, boxes = state_of(portions, sizes, cells)
    write_snapshot(path, portions, saved, "", 0.0, boxes, place)


@pytest.mark.parametrize("place", ["inside", "beside"])
@pytest.mark.parametrize(("sizes", "cells"), [(REDUCED, 0), (SPECIES, 0), (REDUCED, 2), (SPECIES, 4)])
@pytest.mark.parametrize(("writers", "readers"), [(1, 3), (3, 1), (4, 3)])
def test_windows_are_stored_and_read_on_any_ranks(writers, readers, sizes, cells, place, shared_path, monkeypatch):
    monkeypatch.setattr(shared_file, "_VALUES_PER_WRITE", 100)  # so that the ranks have unlike numbers of batches
    path = shared_path / "snapshot-0001.h5"
    with portions_on(writers, sizes, cells) as portions:
        if portions:
            store(path, portions, sizes, cells, place)
    assert prove_damage(path) is None
    header = read_header(path)
    assert header.state.reached == {name: window for name, (_, window) in sizes.items()}
    with portions_on(readers, sizes, cells) as portions:
        if not portions:
            return
        levels = [read_values(path, header, portions).f, *read_history(path, header, portions)]
        with h5py.File(path) as file, h5py.File(path if place == "inside" else history_path(path)) as history:
            for name, portion in portions.items():
                points, window = sizes[name]
                margins = [(0, 0)] * bool(cells) + [((points - window) // 2,) * 2] * 3
                assert np.array_equal(file[f"{name}/f"], np.pad(values(portion, 0), margins))
                assert np.array_equal(file[f"{name}/vy"], Box.cube(points, points).nodes)
                assert np.array_equal(history[f"history/{name}/f1"], values(portion, 2))
                assert np.array_equal(history[f"history/{name}/vy"], portion.box.nodes)
                assert np.array_equal(
                    [own[name] for own in levels], [values(portion, n)[portion.slices] for n in range(3)]
                )


@pytest.mark.parametrize(("sizes", "cells"), [(REDUCED, 0), (SPECIES, 0), (REDUCED, 2), (SPECIES, 4)])
@pytest.mark.parametrize(("ranks", "decomposition"), [(1, "auto"), (3, "auto"), (4, "auto"), (4, "pencil")])
def test_single_precision_and_planes_on_any_ranks(ranks, decomposition, sizes, cells, shared_path):
    def with_a_clump(portion):
        f = values(portion, 0)
        f[..., 1, -2, 2] = 1e5  # so that each axis has a second plane, which other ranks hold
        return f

    with portions_on(ranks, sizes, cells, decomposition) as portions:
        if not portions:
            return
        saved, boxes = state_of(portions, sizes, cells)
        saved = replace(saved, f={name: with_a_clump(own)[own.slices] for name, own in portions.items()})
        for holds in ("single", "planes"):
            write_lean_snapshot(shared_path / f"{holds}.h5", portions, saved, "", 0.0, holds, boxes)
            assert prove_damage(shared_path / f"{holds}.h5") is None
        with h5py.File(shared_path / "single.h5") as single, h5py.File(shared_path / "planes.h5") as planes:
            for name, (points, window) in sizes.items():
                margin = (points - window) // 2
                f = np.pad(with_a_clump(portions[name]), [(0, 0)] * bool(cells) + [(margin, margin)] * 3)
                assert np.array_equal(single[f"{name}/f"], f.astype(np.float32))
                for axis, dimension, clump in (("vx", -3, 1), ("vy", -2, window - 2), ("vz", -1, 2)):
                    kept = sorted([points // 2, margin + clump])
                    others = tuple({-3, -2, -1} - {dimension})
                    assert np.array_equal(planes[f"{name}/planes_{axis}/f"], f.take(kept, dimension))
                    assert np.allclose(planes[f"{name}/marginal_{axis}"], f.sum(others), rtol=1e-13, atol=0)


def test_a_value_outside_the_window_is_damage(shared_path):
    def spoil():
        with h5py.File(path, "a") as file:
            file["f"][0, 0, 0] = 1.0

    path = shared_path / "snapshot-0001.h5"
    with portions_on(4, REDUCED, 0) as portions:
        store(path, portions, REDUCED, 0, "inside")
        on_root(WORLD, spoil)
        with pytest.raises(DamagedError, match="f does not match"):
            read_values(path, read_header(path), portions)


@pytest.mark.parametrize("refused", [0, 1], ids=["snapshot", "history"])
def test_a_silently_refused_line_leaves_neither_file(refused, shared_path, monkeypatch):
    def opened(*arguments):
        file = open_file(*arguments)
        is_refused = len(files) == refused and WORLD.rank == WORLD.size - 1
        files.append(file)

        def write_all(message):
            lines, *layout = message
            kept = lines.copy()
            kept[-1:] *= not is_refused
            file.Write_all([kept, *layout])

        return SimpleNamespace(Write_all=write_all, Set_view=file.Set_view, Sync=file.Sync, Close=file.Close)

    files = []
    open_file = MPI.File.Open
    monkeypatch.setattr(MPI, "File", SimpleNamespace(Open=opened))
    with portions_on(4, REDUCED, 0) as portions, pytest.raises(parakin.RunError, match="did not keep all its values"):
        store(shared_path / "snapshot-0001.h5", portions, REDUCED, 0, "beside")
    assert not list(shared_path.iterdir())
