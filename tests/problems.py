"""One tiny case of every kind of problem, for the tests that must hold on all of them.

`PROBLEMS[name]()` gives the tables of a case. Its run takes about a second, and stores three snapshots, between which f
visibly changes. A name that ends in "-line" is in space.
"""

import copy
import math
from functools import partial

import pytest
from magnetised_problems import magnetised
from scipy import constants

PROTON_DENSITY = 1e30  # per m^3, as in the paper
# The reduced units of those protons, in SI: the Wigner-Seitz radius and the inverse of the plasma frequency.
LENGTH = (3 / (4 * math.pi * PROTON_DENSITY)) ** (1 / 3)
TIME = math.sqrt(constants.epsilon_0 * constants.m_p / PROTON_DENSITY) / constants.e
SPEED = LENGTH / TIME
ELECTRON_MASS = constants.m_e / constants.atomic_mass
CELLS = 5  # no count of ranks that the tests use divides them


def timing(end, **keys):
    """The tables that end a run at this time, with a snapshot half way."""
    return {"time": {"end": end, **keys}, "output": {"every": end / 2}}


def one_species(kernel, temperature, end, in_space):
    """A drifting, anisotropic plasma in reduced units. It gives every key whose default depends on the units."""
    thermal_speed = math.sqrt(temperature)
    drift = [0.2 * thermal_speed, 0.0, -0.1 * thermal_speed]
    tables = {
        "grid": {"points": 17, "length": 14 * thermal_speed},
        "kernel": kernel,
        "initial": {"type": "bimaxwellian", "anisotropy": 1.5, "temperature": temperature, "drift": drift},
        "scheme": {"form": "log", "order": 2},
    }
    if not in_space:
        return tables | timing(end, method="adaptive", tolerance=1e-5)
    tables["scheme"] = {"form": "gradient", "order": 2}
    tables["space"] = {"cells": CELLS, "length": 4 * math.pi * thermal_speed, "filter": False}
    tables["initial"]["wave"] = {"of": "density", "amplitude": 0.1}
    return tables | timing(end, method="adaptive", tolerance=1e-3)


def landau(in_space=False):
    """Landau's kernel at a coupling of 0.08, with a Coulomb logarithm of 15."""
    end = 0.5 if in_space else 3.0
    return one_species({"type": "landau", "coefficient": 15 / 6}, 4.0, end, in_space)


def learned(in_space=False):
    """The learned kernel that follows the coupling, at the paper's temperature."""
    end = 0.5 if in_space else 2.0
    return one_species({"file": "ocp"}, 0.144, end, in_space)


def in_si(reduced, charge=1):
    """The twin of a case in reduced units: the same plasma, with the same keys, as one species of protons in SI."""
    tables = copy.deepcopy(reduced)
    start = tables.pop("initial")
    start["drift"] = [SPEED * component for component in start["drift"]]
    protons = {
        "mass": constants.m_p / constants.atomic_mass,
        "charge": charge,
        "density": PROTON_DENSITY,
        "temperature": start.pop("temperature") * constants.m_p * SPEED**2 / constants.e,
        "initial": start,
    }
    if "length" in tables["grid"]:
        protons["length"] = tables["grid"].pop("length") * SPEED
    tables["species"] = {"protons": protons}
    if "coefficient" in tables["kernel"]:
        tables["kernel"] = {"coulomb_log": 6 * tables["kernel"]["coefficient"]}
    if "space" in tables:
        tables["space"]["length"] *= LENGTH
    if "applied" in tables:
        unit = constants.m_p * SPEED / (TIME * charge * constants.e)
        units = {"electric_field": unit, "magnetic_field": unit / SPEED}
        tables["applied"] = {key: [units[key] * own for own in field] for key, field in tables["applied"].items()}
    if "loss" in tables:
        units = {"rate": 1 / TIME, "above": SPEED, "below": SPEED}
        protons["loss"] = {key: units[key] * value for key, value in tables.pop("loss").items()}
    if "source" in tables:
        source = protons["source"] = tables.pop("source")
        source["rate"] *= PROTON_DENSITY / TIME
        source["temperature"] *= constants.m_p * SPEED**2 / constants.e
        source["drift"] = [SPEED * component for component in source["drift"]]
    for table, key in (("time", "end"), ("time", "step"), ("output", "every")):
        if key in tables[table]:
            tables[table][key] *= TIME
    return tables


def lone_protons(problem, in_space=False):
    return in_si(problem(in_space))


def among_fixed_electrons(in_space=False):
    """Ions that hotter, fixed electrons heat and slow down. The box is given, so it stays."""
    start = {"type": "bimaxwellian", "anisotropy": 1.2, "drift": [1e4, 0.0, -2e4]}
    species = {
        "electrons": {"particle": "electron", "density": 1e20, "temperature": 300.0, "fixed": True, "points": 17},
        "ions": {"particle": "deuteron", "density": 1e19, "temperature": 100.0, "length": 1.06e6, "initial": start},
    }
    tables = {"species": species, "grid": {"points": 18}, "scheme": {"order": 2}, "kernel": {"coulomb_log": 15}}
    if not in_space:
        return tables | timing(2e-4)
    start["wave"] = {"of": "temperature", "amplitude": 0.1}
    return tables | {"space": {"cells": CELLS, "length": 20.0, "field": False}} | timing(4e-5, step=1e-5)


def two_moving_species(in_space=False):
    """Electrons that heat light ions, on grids of unlike points. The ions outgrow their first box."""
    ion_start = {"drift": [5e4, 0.0, -1e5]}
    species = {
        "electrons": {"particle": "electron", "density": 1e17, "temperature": 40.0, "points": 19},
        "ions": {"mass": 4 * ELECTRON_MASS, "charge": 1, "density": 1e17, "temperature": 6.0, "initial": ion_start},
    }
    tables = {"species": species, "grid": {"points": 18}, "scheme": {"order": 2}, "kernel": {"coulomb_log": 1e6}}
    if not in_space:
        return tables | timing(2e-10, tolerance=1e-3)
    ion_start["wave"] = {"of": "density", "amplitude": 0.05}
    return tables | {"space": {"cells": CELLS, "length": 2e-3}} | timing(2e-10, step=2.5e-11, tolerance=1e-3)


def ions_in_a_field(in_space=False):
    """The ions among fixed electrons, which an applied field also drives."""
    return among_fixed_electrons(in_space) | {"applied": {"electric_field": [0.0, 2.0, 0.0]}}


def with_field(tables):
    """A case in reduced units, with an applied field that adds about a fifth of a thermal speed to its flow."""
    acceleration = math.sqrt(tables["initial"]["temperature"]) / tables["time"]["end"]
    return tables | {"applied": {"electric_field": [-0.1 * acceleration, 0.2 * acceleration, 0.0]}}


def with_loss(tables):
    """A case in reduced units, with a loss that takes about a quarter of its particles."""
    return tables | {"loss": {"rate": 0.3 / tables["time"]["end"]}}


def landau_in_a_field(in_space=False):
    return with_field(landau(in_space))


def landau_with_a_loss(in_space=False):
    return with_loss(landau(in_space))


def two_species_with_a_loss(in_space=False):
    """The two moving species, of which only the ions are lost."""
    tables = two_moving_species(in_space)
    tables["species"]["ions"]["loss"] = {"rate": 0.15 / tables["time"]["end"]}
    return tables


def fitted(in_space=False):
    """Far from v = 0, in a fitted box. A field makes that move; in space it has a finer vx."""
    tables = landau(in_space) | {"grid": {"spacing": "auto"}, "scheme": {"form": "gradient", "order": 8}}
    tables["initial"]["drift"] = [0.4, 30.0, -0.2]
    if in_space:
        tables["kernel"]["coefficient"] = 0.4
        return tables
    return tables | {"applied": {"electric_field": [0.0, 0.0, 1.0]}} | timing(2.0, tolerance=1e-3)


def fitted_species(in_space=False):
    """Two flows in boxes that overlap, a third far from both, and fixed electrons in a cube."""

    def ions(temperature, drift, **keys):
        return {"particle": "deuteron", "density": 1e19, "temperature": temperature, "initial": {"drift": drift}} | keys

    species = {
        "electrons": {"particle": "electron", "density": 3e19, "temperature": 300.0, "fixed": True, "points": 17},
        "slow": ions(100.0, [1e4, 0.0, -2e4]),
        "near": ions(120.0, [1.5e5, 0.0, 0.0], spacing=[3e4, 6e4, 6e4]),
        "far": ions(250.0, [1e4, 2.8e6, 0.0]),
    }
    tables = {"species": species, "grid": {"spacing": 6e4}, "scheme": {"order": 4}, "kernel": {"coulomb_log": 15}}
    if not in_space:
        return tables | timing(1.5e-4, tolerance=1e-3)
    for name in ("slow", "near", "far"):
        species[name]["initial"]["wave"] = {"of": "temperature", "amplitude": 0.04}
    return tables | {"space": {"cells": CELLS, "length": 20.0, "field": False}} | timing(4e-5, step=1e-5)


def landau_with_a_source(in_space=False):
    """A colder ring adds a quarter to the particles, while the fastest are absorbed."""
    tables = landau(in_space)
    tables["scheme"] = {"form": "gradient", "order": 2}
    tables["source"] = {"rate": 0.25 / tables["time"]["end"], "type": "ring", "thickness": 0.8, "temperature": 3.5}
    tables["source"]["drift"] = [0.0, 0.6, 0.3]
    return tables | {"loss": {"above": 4.0}}


def beam_from_nothing(in_space=False):
    """A beam fills an empty species beside the ions among fixed electrons. Its slowest particles are absorbed."""
    tables = among_fixed_electrons(in_space)
    source = {"rate": 1e18 / tables["time"]["end"], "temperature": 400.0, "drift": [0.0, 1e5, 5e4]}
    beam = {"particle": "proton", "density": 0, "source": source, "loss": {"below": 2e5}}
    tables["species"] = {"beam": beam | {"points": 18 if in_space else 24}} | tables["species"]
    tables["time"]["tolerance"] = 1e-3
    return tables


def many_collision_times():
    """Electrons and light ions that come to one temperature, in steps that become implicit."""
    species = {
        "electrons": {"particle": "electron", "density": 1e20, "temperature": 120.0, "points": 19},
        "ions": {"mass": 100 * ELECTRON_MASS, "charge": 1, "density": 1e20, "temperature": 100.0, "length": 6.7e6},
    }
    species["electrons"]["length"] = 6.8e7
    species["ions"]["initial"] = {"drift": [5e4, 0.0, -1e5]}
    tables = {"species": species, "grid": {"points": 18}, "scheme": {"order": 4}, "kernel": {"coulomb_log": 15}}
    return tables | timing(4e-5, tolerance=1e-3)


def fluid_on_a_line():
    """Sound in one species, whose implicit-explicit steps span some ten collision times."""
    tables = landau(in_space=True)
    tables["kernel"]["coefficient"] = 2000.0
    tables["space"]["field"] = False
    tables["initial"]["anisotropy"] = 1.0
    return tables | timing(0.6, step=0.1, tolerance=1e-3)


def neutral_plasma_on_a_line():
    """Heat flow and sound on cells of 2,000 Debye lengths. Ions are lost, and an applied field drives a current."""
    wave = {"wave": {"of": "temperature", "amplitude": 0.2}}
    flow = {"drift": [0.0, 5e4, 0.0]}  # round-off in a heat flux is judged against the flow, which must not vanish
    common = {"density": 1e20, "temperature": 100.0}
    species = {
        "electrons": common | {"particle": "electron", "points": 19, "initial": wave | flow},
        "ions": common | {"mass": 25 * ELECTRON_MASS, "charge": 1, "initial": flow, "loss": {"rate": 1e7}},
    }
    tables = {"species": species, "grid": {"points": 18}, "scheme": {"order": 4}, "kernel": {"coulomb_log": 1e4}}
    tables["space"] = {"cells": CELLS, "length": 0.075}
    tables["applied"] = {"electric_field": [300.0, 0.0, 0.0]}
    return tables | timing(1.2e-9, step=3e-10, tolerance=1e-2)


def four_species():
    """Three grids of unlike points, of which two species share one. Those two outgrow their first box."""
    ions = {"density": 1e19, "temperature": 100, "initial": {"drift": [1e4, 0, -2e4]}}
    species = {
        "electrons": {"particle": "electron", "density": 4e20, "temperature": 400, "fixed": True, "points": 17},
        "deuterons": {"particle": "deuteron"} | ions,
        "others": {"mass": 2.2, "charge": 1} | ions,
        "protons": {"particle": "proton", "density": 1e19, "temperature": 200, "points": 21},
    }
    tables = {"species": species, "grid": {"points": 19}, "scheme": {"order": 4}}
    return tables | {"time": {"end": 1e-3, "tolerance": 1e-2}, "output": {"every": 8e-4}}


def jump_among_dust():
    """A jump in two species on a line, with a fixed third one and both kinds of field."""

    def jump():
        return {"density": 1e17, "initial": {"type": "bimaxwellian", "anisotropy": 1.3, "step": {"density": 0.3}}}

    species = {
        "electrons": {"particle": "electron", "temperature": 100, "points": 21} | jump(),
        "ions": {"mass": 0.01, "charge": 1, "temperature": 60} | jump(),
        "dust": {"mass": 9, "charge": 3, "density": 1e15, "temperature": 9, "fixed": True},
    }
    tables = {"species": species, "grid": {"points": 20}, "scheme": {"order": 2}, "kernel": {"coulomb_log": 3e4}}
    tables["space"] = {"cells": CELLS, "length": 4e-3}
    tables["applied"] = {"electric_field": [0, 1e5, 0]}
    return tables | timing(4e-10, step=5e-11)


def with_method(tables, method):
    """The beginning of a problem, in a few steps that are short enough for any method."""
    several_species = len(tables.get("species", ())) > 1
    end = tables["time"]["end"] / (8 if several_species else 2)
    # Across grids the log form is slow, so several species take it only for the method that needs it.
    form = "gradient" if several_species and method != "implicit" else "log"
    step = end / 5  # so that the snapshot half way cuts a step short
    return tables | {"scheme": {"form": form, "order": 2}} | timing(end, method=method, step=step)


KINDS = {
    "landau": landau,
    "learned": learned,
    "si-landau": partial(lone_protons, landau),
    "si-learned": partial(lone_protons, learned),
    "si-fixed": among_fixed_electrons,
    "si-pair": two_moving_species,
    "field": landau_in_a_field,
    "loss": landau_with_a_loss,
    "si-field": ions_in_a_field,
    "si-pair-loss": two_species_with_a_loss,
    "magnetic": magnetised(landau, axis=1, radians=0.9),
    "si-pair-magnetic": magnetised(two_moving_species, 2, -2.0, constants.e / constants.m_e),
    "source": landau_with_a_source,
    "si-beam": beam_from_nothing,
}
SHORT_STEPS = KINDS | {f"{name}-line": partial(kind, in_space=True) for name, kind in KINDS.items()}
# Only the default method takes these, and its implicit-explicit steps keep no history.
IMEX = {"fluid-line": fluid_on_a_line, "si-neutral-pair-loss-line": neutral_plasma_on_a_line}
FITTED = {"fitted": fitted, "si-fitted": fitted_species}
FITTED |= {f"{name}-line": partial(kind, in_space=True) for name, kind in FITTED.items()}
IMEX["magnetic-fluid-line"] = magnetised(fluid_on_a_line, axis=2, radians=1.0)
PROBLEMS = SHORT_STEPS | {"si-long": many_collision_times} | IMEX | FITTED


def matrix(*quick, among=PROBLEMS):
    """The names of the problems as parameters of a test. Only the `quick` ones run without --long."""
    assert set(quick) <= set(among)
    return [pytest.param(name, marks=() if name in quick else pytest.mark.long) for name in among]
