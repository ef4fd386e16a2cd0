"""Starts without a solver, and the files that they come from."""

import h5py
import numpy as np
from mpi4py import MPI

import parakin
from parakin.case import starts
from parakin.case.problem import Problem
from parakin.parallel.phase_space import PhaseSpace
from parakin.plasma.grid import Grid


def start_of(case, start=None, comm=MPI.COMM_SELF):
    problem = Problem.of(parakin.load_case(case, comm=comm))
    with PhaseSpace(problem.cut(problem.boxes({}), comm.size), comm) as phase_space:
        return starts.start_of(problem, phase_space, 0, start).f[0]


def gaussian(vx, vy, vz):
    return np.exp(-4 * ((vx - 0.1) ** 2 + vy**2 + 1.5 * vz**2))


def bulk_of(f, length):
    """Mass, mean velocity and temperature."""
    grid = Grid(points=len(f), length=length)
    v = np.ix_(*[grid.nodes] * 3)
    mean = [(along * f).sum() / f.sum() for along in v]
    temperature = sum(((along - centre) ** 2 * f).sum() for along, centre in zip(v, mean, strict=True)) / 3 / f.sum()
    return [f.sum() * grid.spacing**3, *mean, temperature]


def write_field(path, f, length):
    """The least that counts as a snapshot."""
    with h5py.File(path, "w") as file:
        file.attrs["format"], file.attrs["version"] = "parakin-snapshot", 1
        file["f"], file["vx"] = f, Grid(points=len(f), length=length).nodes
    return path


def write_particles(path, velocities):
    with h5py.File(path, "w") as file:
        file.attrs["format"], file.attrs["version"] = "parakin-trajectory", 1
        file["time"], file["velocity"] = [0.0], velocities[None]
    return path
