"""Watch collisions fill the missing tail of a flat-topped distribution, such as laser heating leaves."""

import numpy as np

import parakin

case = {
    "grid": {"points": 40, "length": 12.0},
    "kernel": {"type": "landau", "coefficient": 1.0},
    "scheme": {"form": "gradient", "order": 8},
    "time": {"end": 6.0},
    "output": {"every": 0.25},
}


def flat_top(vx, vy, vz):
    speed = np.sqrt(vx**2 + vy**2 + vz**2)
    return 0.0325 * np.exp(-((speed / 2.0) ** 4))


def tail(simulation):
    vx, vy, vz = simulation.velocities
    f = simulation.f
    density = simulation.integrate(f)
    vx2 = simulation.integrate(vx**2 * f) / density
    vx4 = simulation.integrate(vx**4 * f) / density
    fast = simulation.integrate(f * (vx**2 + vy**2 + vz**2 > 2.5**2))
    return {"kurtosis": vx4 / vx2**2, "fast particles": (fast, "n_ref")}


parakin.run(case, "runs/tail", start=flat_top, observe=tail, resume=True)
parakin.plot("runs/tail")
