"""Kernels that a run refuses, or warns of."""

import h5py
import numpy as np
import pytest
from helpers import TEMPERATURE, case, write_random_kernel
from scipy.special import erf

import parakin
from parakin.case.kernel import LoneKernel
from parakin.kernels.file import read_kernel
from parakin.kernels.landau import Landau
from parakin.kernels.soundness import central_diffusion
from parakin.plasma.box import Box
from parakin.support import shipped


def by_hand(path, L, M=np.ones_like, u=20.0, speed=20.0, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(format="parakin-kernel", version=1, **attributes)
        file["u"] = np.linspace(0, u, 200)
        file["speed"] = np.linspace(0, speed, 50)
        file["g0/L"] = [L(file["u"][:])]
        file["g0/M"] = file["g0/N"] = [M(file["speed"][:])]
    return path


def coulomb(u):
    return np.sqrt(0.01 / np.maximum(u, 1e-3))


@pytest.mark.parametrize("entry", [parakin.Simulation, parakin.plan, parakin.Collisions, parakin.transport])
@pytest.mark.parametrize("attributes", [{}, {"coupling": 2.31}])
def test_a_table_cut_short_is_refused(entry, attributes, tmp_path):
    path = by_hand(tmp_path / "k.h5", coulomb, u=1.5, **attributes)
    with pytest.raises(parakin.InputError, match=r"'u' is too short.*ends at 1\.5.*extend the table"):
        entry(case(16, 4, kernel=path))


@pytest.mark.parametrize(
    ("table", "short"),
    [
        ({"L": coulomb, "u": 8}, None),
        ({"L": coulomb, "u": 6}, "u"),
        ({"L": lambda u: np.exp(-(u**2)), "u": 3}, None),  # it has died away
        ({"L": lambda u: np.exp(-(u**2)), "u": 1.5}, "u"),
        ({"L": lambda u: np.tanh(3 * u), "u": 3}, None),  # it has levelled off
        ({"L": coulomb, "speed": 1}, None),
        ({"L": coulomb, "M": lambda v: 1 / (1 + v), "speed": 2}, "speed"),
        ({"L": coulomb, "M": lambda v: 1 / (1 + v), "speed": 4}, None),
    ],
)
def test_a_table_may_end_where_it_no_longer_changes(table, short, tmp_path):
    fault = LoneKernel(read_kernel(by_hand(tmp_path / "k.h5", **table))).too_short_for(Box.cube(16, 8))
    assert f"'{short}' is too short" in fault if short else not fault


def test_the_box_is_measured_in_the_kernels_units(tmp_path):
    tables = {"species": {"p": {"particle": "proton", "density": 1e30, "temperature": 10.0}}, "time": {"end": 1e-16}}
    parakin.plan(tables | {"kernel": {"file": str(by_hand(tmp_path / "long.h5", coulomb))}})
    with pytest.raises(parakin.InputError, match="too short"):
        parakin.plan(tables | {"kernel": {"file": str(by_hand(tmp_path / "short.h5", coulomb, u=2))}})


@pytest.mark.parametrize("name", shipped.kernels())
def test_a_trained_kernel_serves_any_box(name):
    assert not any(LoneKernel(read_kernel(name)).too_short_for(Box.cube(16, length)) for length in (1, 50, 1e4))


def test_a_run_stops_when_its_box_outgrows_a_table(tmp_path):
    tables = {
        "grid": {"spacing": 0.6},
        "initial": {"type": "maxwellian", "temperature": 1.0},
        "source": {"rate": 0.05, "temperature": 1.0},
        "applied": {"electric_field": [0, 0, 4.0]},
        "time": {"end": 6.0, "tolerance": 1e-2},
    }
    with parakin.Simulation(tables | {"kernel": {"type": "landau"}}) as simulation:
        diagonal = np.linalg.norm(0.6 * np.array(simulation.f.shape))
    path = by_hand(tmp_path / "k.h5", lambda u: 0.01 / (1 + u) ** 0.5, u=diagonal)
    with parakin.Simulation(tables | {"kernel": {"file": str(path)}}) as simulation:
        with pytest.raises(parakin.RunError, match=r"box must grow.*'u' is too short"):
            simulation.advance(6.0)
        assert simulation.time > 0


def test_a_kernel_of_zero_is_refused(tmp_path):
    with h5py.File(write_random_kernel(tmp_path / "k.h5"), "a") as file:
        for name in ("g0", "g1", "g2"):
            file[f"{name}/L"][...] = 0
    with pytest.raises(parakin.InputError, match="zero everywhere"):
        parakin.Simulation(case(8, 4, kernel=tmp_path / "k.h5"))


def test_the_central_diffusion_of_landaus_kernel_is_rosenbluths():
    """The trace of A is proportional to erf(v / sqrt(2 T)) / v."""
    assert central_diffusion(Landau(0.03), TEMPERATURE) == pytest.approx(np.sqrt(2 / np.pi) / erf(0.5**0.5), rel=1e-8)


@pytest.mark.parametrize("name", shipped.kernels())
def test_only_the_kernel_with_no_g0_leaves_a_hole(name):
    assert bool(LoneKernel(read_kernel(name)).hole_at_centre(1.0, TEMPERATURE)) == (name == "ocp-paper")


def test_a_run_warns_of_the_hole_once_and_names_the_remedy(tmp_path, caplog):
    parakin.Simulation(case(12, 4, "maxwellian", write_random_kernel(tmp_path / "k.h5", ["g1", "g2"]))).close()
    assert caplog.text.count("a hole") == 1 and 'kernel.file = "ocp"' in caplog.text


def test_a_run_warns_that_g1_alone_cannot_relax(tmp_path, caplog):
    parakin.Simulation(case(12, 4, "maxwellian", write_random_kernel(tmp_path / "k.h5", ["g1"]))).close()
    assert caplog.text.count("will not relax to a Maxwellian") == 1 and "give the kernel a g0" in caplog.text
