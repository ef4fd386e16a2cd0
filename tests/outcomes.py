"""What a run gave, read through the public interface in the same way for every kind of problem."""

import logging
import re
import signal
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from helpers import relative
from scipy import constants

import parakin

COUNTS = ("evaluations", "local_evaluations")
# Each of these is a difference of far larger numbers, so its round-off is a share of another column, or of 1.
SMALL_COLUMNS = {"min_f": "max_f", "edge_f": "max_f", "negative_mass": None, "gauss_error": None}


class Listener(logging.Handler):
    """Passes each record that parakin logs to a function."""

    def __init__(self, listen):
        super().__init__()
        self.emit = listen


@contextmanager
def listening(listen):
    logger = logging.getLogger("parakin")
    level = logger.level
    handler = Listener(listen)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def without_numbers(message):
    return re.sub(r"\S*\d\S*", "N", message)


def is_description(record):
    """Rank 0 describes a run once it is set up, just before its first step."""
    return bool(re.search(r"\d ranks? \(", record.getMessage()))


@dataclass(frozen=True)
class Outcome:
    """A folder, and what the call that wrote it returned and logged."""

    folder: Path
    result: object
    description: str
    warnings: list[str]

    @property
    def run(self):
        return parakin.open_run(self.folder)


def outcome_of(case, folder, **options):
    records = []
    with listening(records.append):
        result = parakin.run(case, folder, **options)
    description = "".join(record.getMessage() for record in records if is_description(record))
    warnings = [record.getMessage() for record in records if record.levelno >= logging.WARNING]
    return Outcome(folder, result, description, warnings)


@contextmanager
def signal_after(calls):
    """Send SIGTERM once a run has made this many calls of functions after its set-up.

    Unlike a timer, that is the same moment on a fast machine and on a busy one.
    """

    def count(frame, event, argument):
        nonlocal calls
        if event == "call":
            calls -= 1
        if calls == 0:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGTERM)

    def start_counting(record):
        if is_description(record):
            sys.setprofile(count)

    # The count may run out just after the run has ended, and given the signal back to us.
    handler = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        with listening(start_counting):
            yield
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGTERM, handler)


def with_an_endless_step(case):
    """A case in space with one step, which collides each cell to a tolerance near round-off and so takes minutes."""
    end = 5 * parakin.load_case(case).time.end
    return parakin.load_case(case, {"time.end": end, "time.step": end, "output.every": end, "time.tolerance": 1e-12})


def parts(holder):
    """The species of a snapshot, a Simulation or a Collisions, by name. In reduced units the only one is ""."""
    return dict(holder.species) or {"": holder}


def moving_species(case):
    """The names of those that evolve. In reduced units the only one is ""."""
    species = getattr(parakin.load_case(case), "species", {})
    return [name for name, own in species.items() if not own.fixed] or [""]


def column_name(species, quantity):
    if species:
        return f"{species}.{quantity}"
    return "mass" if quantity == "density" else quantity


def drifts(columns):
    """The largest change of each invariant, less what was supplied, as a share of its natural size."""

    def change(name, values):
        kept = values - columns.get(f"supplied_{name}", 0)
        return abs(kept - kept[0]).max()

    total_energy = columns["energy"] + columns.get("field_energy", 0)
    momentum_scale = np.sqrt(2 * columns["mass"].max() * total_energy.max())
    species = [name.removesuffix(".density") for name in columns if name.endswith(".density")] or [""]
    shares = []
    for name in species:
        density, gained, lost = (columns.get(column_name(name, key), 0) for key in ("density", "gained", "lost"))
        shares.append(change("particles", density - gained + lost) / density.max())
    return {
        "mass": max(shares),
        "momentum": max(change(f"momentum_{axis}", columns[f"momentum_{axis}"]) for axis in "xyz") / momentum_scale,
        "energy": change("energy", total_energy) / total_energy.max(),
    }


def size_of(name, table):
    """What round-off in this column or profile is a share of. A vector's components all have the size of the vector."""
    if name in SMALL_COLUMNS:
        return abs(table[SMALL_COLUMNS[name]]).max() if SMALL_COLUMNS[name] else 1.0
    if "momentum" in name:
        return np.sqrt(2 * table["mass"] * table["energy"]).max()
    if name == "supplied_energy" or ".energy_from_" in name:
        return table["energy"].max()
    if "flow_" in name:
        return max(abs(table[name[:-1] + axis]).max() for axis in "xyz")
    if name.endswith("heat_flux"):  # as large as the flux of thermal energy that the flow carries
        species = name.removesuffix("heat_flux")
        pressure = table[f"{species}density"] * table[f"{species}temperature"] * (constants.e if species else 1)
        return max(abs(table[name]).max(), pressure.max() * size_of(f"{species}flow_x", table))
    return abs(table[name]).max()


def assert_same_table(found, expected, bound, ignored=()):
    assert list(found) == list(expected)
    for name in expected.keys() - set(ignored):
        assert found[name].shape == expected[name].shape, name
        error = abs(found[name] - expected[name]).max()
        size = size_of(name, expected)
        assert error <= bound * size, f"{name} differs by {error:.1e}, of {size:.1e}"


def assert_same_run(folder, expected_folder, bound, ignored=()):
    """Two folders hold the same snapshots, on the same boxes, and the same diagnostics and profiles."""
    found = parakin.open_run(folder)
    expected = parakin.open_run(expected_folder)
    assert list(found.times) == list(expected.times)
    for snapshot, expected_snapshot in zip(found.snapshots, expected.snapshots, strict=True):
        assert list(parts(snapshot)) == list(parts(expected_snapshot))
        for name, part in parts(expected_snapshot).items():
            assert relative(np.hstack(parts(snapshot)[name].velocities), np.hstack(part.velocities)) <= bound
            error = relative(parts(snapshot)[name][...], part[...])
            assert error <= bound, f"f of '{name}' differs by {error:.1e} at t = {snapshot.time}"
    assert_same_table(found.diagnostics, expected.diagnostics, bound, ("wall_seconds", *ignored))
    if expected.case.space:
        assert_same_table(found.moments, expected.moments, bound, ignored)


def assert_same_as_unbroken(folder, unbroken_folder, bound):
    """A uniform run that is resumed convolves its earlier states again, which only its counts show."""
    is_uniform = not parakin.open_run(folder).case.space
    assert_same_run(folder, unbroken_folder, bound, ignored=COUNTS if is_uniform else ())
