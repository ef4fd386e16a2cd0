"""The starting distribution on a rank's cells: from a formula that varies along x, a file, or a Python caller."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np

from parakin.case.settings import Case
from parakin.case.start import check_box_is_given, checked, file_kind, from_formula, warn_of_negative_values
from parakin.case.user_start import from_array, from_function
from parakin.parallel.collective import on_root, together, warn
from parakin.parallel.line import Line
from parakin.plasma.distributions import Shape
from parakin.storage.numpy_files import map_npy
from parakin.storage.stored_field import matches_checksum
from parakin.storage.stored_line import open_line
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_ROUND_OFF, _MOST = 1e-10, 0.9
_CELLS_IN_A_WAVE = 8  # with fewer, streaming takes over 0.1% from a wave for each cell that it passes


def starting_cells(case: Case, line: Line, start: Any) -> Array:
    """This rank's block of the case's start, or of `start`: a function of (x, vx, vy, vz), or an array."""
    if start is None and isinstance(case.initial, Shape):
        return _from_formula(case.initial, line)
    if start is None:
        try:
            f, name = _from_file(Path(case.initial.file), line), case.initial.file  # type: ignore[union-attr]
        except InputError as error:
            raise type(error)(f"initial.file: {error}") from None
    else:
        check_box_is_given(case)
        f = _from_function(start, line) if callable(start) else from_array(start, line)
        name = "the start function" if callable(start) else "the start array"
    warn_of_negative_values(checked(f, line, name), line)
    return f


def check_given_wave(ripples: Array, line: Line) -> None:
    """Of a start that is no formula: the mode, if any, that holds most of the ripples in its moments."""
    cells, power = line.space.cells, (abs(np.fft.rfft(ripples, axis=0)) ** 2).sum(axis=1)
    if abs(ripples).max() > _ROUND_OFF and power[mode := int(power.argmax())] > _MOST * power.sum() and cells > 2:
        if 2 * mode == cells:
            raise InputError("the start alternates from cell to cell, a wave that cells cannot resolve; use more")
        check_wave_length(mode, line)


def check_wave_length(mode: int, line: Line) -> None:
    if (cells := line.space.cells / mode) < _CELLS_IN_A_WAVE:
        warn(line.comm, f"the wave is only {cells:.3g} cells long, and will be damped too fast; raise space.cells")


def _from_formula(shape: Shape, line: Line) -> Array:
    if shape.wave:
        check_wave_length(shape.wave.mode, line)
    f, (masses, temperatures, drifts) = line.zeros(), shape.along(line.space)
    with line.in_groups():
        for cell, n in zip(f, line.cells, strict=True):
            own = {"mass": float(masses[n]), "temperature": float(temperatures[n]), "drift": tuple(drifts[n])}
            try:
                cell[...] = from_formula(shape.model_copy(update=own), line.velocity)
            except InputError as error:
                raise InputError(f"in cell {n}, {error}") from None
    return f


def _from_function(density: Any, line: Line) -> Array:
    try:
        inspect.signature(density).bind(0, 0, 0, 0)
    except TypeError:
        raise InputError("in space, the start function must take (x, vx, vy, vz)") from None
    except ValueError:  # a compiled function may have no signature
        pass
    f = line.zeros()
    with line.in_groups():
        for cell, x in zip(f, line.space.positions[line.slices[0]].tolist(), strict=True):
            cell[...] = from_function(lambda *v, x=x: density(x, *v), line.velocity)
    return f


def _from_file(path: Path, line: Line) -> Array:
    kind, needed = on_root(line.comm, lambda: file_kind(path)), line.whole
    if kind not in ("npy", "snapshot"):
        raise InputError(f"{path}: a run in space starts from a .npy file of shape {needed}, or from its own snapshot")
    with together(line.comm):
        if kind == "npy":
            if (values := map_npy(path)).shape != needed:
                remedy = "change one of them" if values.ndim == 4 else "its axes must be x, vx, vy and vz"
                raise InputError(
                    f"{path}: shape {values.shape}, but space.cells and grid.points need {needed}; {remedy}"
                )
            f = np.array(values[line.slices], dtype=float, order="C")
        else:
            with open_line(path) as stored:
                if not stored.matches(line):
                    raise InputError(f"{path} has other cells or nodes than this case; give the case those of its run")
                f = np.array(stored.values[line.slices], dtype=float)
    if kind == "snapshot" and not matches_checksum(path, line.comm):
        warn(line.comm, f"{path}: f does not match its checksum; unless you edited it, the file is damaged")
    return f
