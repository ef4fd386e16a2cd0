"""The fusion rates do not depend on how the ranks share the cells and the velocities."""

import pytest
from mpi4py import MPI

import parakin

pytestmark = pytest.mark.mpi(min_size=2)


def fusion_rates(case, comm):
    with parakin.Simulation(case, comm=comm) as simulation:
        return {name: rate for name, rate in simulation.diagnostics().items() if name.startswith("fusion.")}


@pytest.mark.parametrize(("decomposition", "cells"), [("slab", 0), ("pencil", 0), ("auto", 2), ("auto", 3)])
def test_the_rates_are_those_of_one_rank(decomposition, cells):
    along_x = {"step": {"density": 0.5, "temperature": 1.1}} if cells else {}
    drifting = {"drift": [1e5, 2e5, 3e5]} | along_x
    case = {
        "species": {
            "D": {"particle": "D", "density": 1e19, "temperature": 9e3, "spacing": "auto", "initial": drifting},
            "T": {"particle": "T", "density": 2e19, "temperature": 4e3, "points": 25, "fixed": True},
        },
        "grid": {"decomposition": decomposition},
        "time": {"end": 1e-9},
        "output": {"fusion": True},
    }
    if cells:
        case["space"] = {"cells": cells, "length": 1.0, "field": False}
    expected = fusion_rates(case, MPI.COMM_SELF)
    assert expected["fusion.DT"] > 0
    assert fusion_rates(case, MPI.COMM_WORLD) == pytest.approx(expected, rel=1e-10)
