import numpy as np
import pytest
from helpers import TEMPERATURE, case, cli
from scipy.integrate import simpson

import parakin
from parakin.kernels.chapman_enskog import transport_by_terms
from parakin.kernels.landau import Landau


def values(result):
    return np.array([result.diffusion, result.viscosity, result.heat_conductivity])


@pytest.mark.parametrize(("mass", "temperature", "coefficient"), [(1, 1, 1), (3e20, 2e12, 5e-4)])
def test_coulomb_transport(mass, temperature, coefficient):
    start = {"type": "maxwellian", "mass": mass, "temperature": temperature}
    found = values(parakin.transport(case(8, 1, start, {"coefficient": coefficient})))
    time = 1.5 * np.sqrt(np.pi) * temperature**1.5 / (coefficient * mass)
    assert found / (temperature * time) == pytest.approx([1.18997, 0.96529, 3.95021], 1e-4)


def test_two_polynomials_give_braginskiis_values():
    by_terms = transport_by_terms(Landau(1.5 * np.sqrt(np.pi)), 1, 1)
    assert (by_terms[0].viscosity, by_terms[1].heat_conductivity) == pytest.approx((0.96, 3.906), 1e-3)


def test_maxwell_molecules_and_the_command(capsys):
    """The rates are 4 C for a tagged velocity, 12 C for the stress and 8 C for the heat flux, with C = 1 / 24."""
    assert cli("transport", "bkw") == 0
    printed = [line[19:].split()[0] for line in capsys.readouterr().out.splitlines()[1:]]
    assert printed == ["6", "2", "7.5"]


def test_a_learned_kernel_against_the_solvers_own_relaxation():
    """Green and Kubo: each coefficient is the integral of a faint flux's decay."""
    tables = case(28, 4.6, "maxwellian", scheme={"form": "gradient", "order": 8}, time={"tolerance": 1e-6})
    tables["kernel"] = {"file": "ocp-fast", "onset": False}

    def fluxes(x, y, z):
        return x * y / TEMPERATURE, z * ((x**2 + y**2 + z**2) / TEMPERATURE - 5) / TEMPERATURE**0.5

    def start(x, y, z):
        maxwellian = np.exp(-(x**2 + y**2 + z**2) / (2 * TEMPERATURE)) / (2 * np.pi * TEMPERATURE) ** 1.5
        return maxwellian * (1 + 2e-3 * sum(fluxes(x, y, z)))

    times, decays = 40 * np.linspace(0, 1, 21) ** 2, []
    with parakin.Simulation(tables, start=start) as simulation:
        for time in times:
            simulation.advance(time)
            decays.append([simulation.integrate(flux * simulation.f) for flux in fluxes(*simulation.velocities)])
    integrals = TEMPERATURE * simpson(np.divide(decays, decays[0]), x=times, axis=0)
    assert integrals * [1, 2.5] == pytest.approx(values(parakin.transport(tables))[1:], 0.01)


def test_a_start_from_a_file_gives_its_own_bulk_and_no_collisions_are_refused(tmp_path):
    with parakin.Simulation(tables := case(16, 4, {"type": "maxwellian", "mass": 2})) as simulation:
        np.save(tmp_path / "f.npy", simulation.f)
    found = parakin.transport(tables | {"initial": {"file": str(tmp_path / "f.npy")}})
    assert (found.density, found.temperature) == pytest.approx((2, TEMPERATURE), 1e-4)
    with pytest.raises(parakin.InputError, match="no bound"):
        parakin.transport("two-stream")
