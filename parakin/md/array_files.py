"""One array velocity[frame, particle, 3] as a source, and the .npy and .npz files that hold one."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from parakin.md.npz_file import NpzFile
from parakin.md.source import Given, Source
from parakin.storage.numpy_files import map_npy
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log

DEFAULT_NAME = "velocity"


def from_npy(path: Path, given: Given) -> Source:
    def frame(n: int) -> Array:
        """The file is mapped anew for each frame, so that the frames already read leave memory."""
        return map_npy(path)[n]

    def empty_rows(n: int) -> Array:
        return np.asarray(~frame(n).any(axis=1))

    count = written_frames(path, count_frames(path, map_npy(path).shape), lambda n: is_unfinished(n, empty_rows))
    times = frame_times(path, count, given)
    return Source(given.scales(path), count, placed(path, ((n, frame(n)) for n in range(count)), times))


def from_npz(file: NpzFile, name: str, given: Given) -> Source:
    fitting = [other for other, shape in file.shapes.items() if shape[2:] == (3,)]
    if name not in file.shapes:
        # numpy.savez calls an array that was given no name arr_0; any other name may stand for positions.
        usual = [other for other in fitting if other in ("arr_0", "v", "vel", "velocities")]
        if name != DEFAULT_NAME or len(usual) != 1 or (usual == ["arr_0"] and len(fitting) > 1):
            raise InputError(f"{file.path}: no array '{name}' among {', '.join(file.shapes)}; name one with --dataset")
        (name,) = usual
    count = count_frames(file.path, file.shapes[name])
    times = frame_times(file.path, count, given, file.numbers("time") if "time" in file.shapes else None)
    return Source(given.scales(file.path), count, placed(file.path, enumerate(file.frames(name)), times))


def count_frames(path: Path, shape: tuple[int, ...]) -> int:
    if shape[2:] != (3,) or not shape[0]:
        raise InputError(f"{path}: shape {shape}; velocities should be [frame, particle, 3]")
    return shape[0]


def is_unfinished(frame: int, empty_rows: Callable[[int], Array]) -> bool:
    """Is it empty, or does it end in empty rows that the frame before did not have? Some particles may never move."""
    empty = empty_rows(frame)
    if empty.all():
        return True
    return bool(frame > 0 and empty[-1] and empty.sum() > empty_rows(frame - 1).sum())


def written_frames(path: Path, count: int, is_unwritten: Callable[[int], bool]) -> int:
    """How many frames hold data. A run that makes room for all of them, and is then killed, leaves the last empty."""
    written = count
    while written > 1 and is_unwritten(written - 1):
        written -= 1
    if written == 1 < count and is_unwritten(0):
        raise InputError(f"{path}: every frame is empty; was the run killed before it flushed the file?")
    if written < count:
        log.warning(
            f"{path}: only the first {written} of {count} frames were written, as when a run is killed; "
            "the rest is dropped"
        )
    return written


def frame_times(path: Path, count: int, given: Given, times: Array | None = None, steps: Array | None = None) -> Array:
    """The file's own times; or else those of --timestep, spaced as the file's steps are."""
    if steps is None or steps.shape != (count,) or count < 2 or not steps[1] > steps[0]:
        steps = None
    if times is None:
        intervals = np.arange(count) if steps is None else (steps - steps[0]) / (steps[1] - steps[0])
        return intervals * given.resolve("timestep", None, path)
    if times.shape != (count,):
        raise InputError(f"{path}: {times.size} times for {count} frames")
    if count > 1:
        given.check_interval(times[1] - times[0], None if steps is None else steps[1] - steps[0], path)
    return times


def placed(path: Path, frames: Iterable[tuple[int, Array]], times: Array) -> Iterator[tuple[str, float, Array]]:
    """The frames of a `Source`, from pairs of a frame's index and its velocities."""
    has_moved = False
    for n, frame in frames:
        where = f"{path}: frame {n + 1}"
        moves = bool(frame.any())
        if has_moved and not moves:
            raise InputError(f"{where}: every velocity is 0, so it was never written; save the array without it")
        has_moved = moves
        yield where, times[n], np.array(frame, dtype=float)
