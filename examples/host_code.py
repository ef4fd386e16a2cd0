"""A tiny kinetic code that streams particles itself, and takes its collisions from parakin.

It follows a shear wave: a flow along y that varies as cos x. Usage: python host_code.py
"""

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import parakin

CASE = {
    "grid": {"points": 22, "length": 15.4},
    "kernel": {"type": "landau", "coefficient": 2.0},
    "scheme": {"form": "gradient", "order": 4},
    "time": {"tolerance": 1e-3},
}
CELLS = 4  # enough for one small wave, since the streaming is spectral
FIRST_FLOW = 0.1
STEP = 0.25
STEPS = 8


def stream(f, vx, duration):
    """Solve df/dt + vx df/dx = 0 exactly, on a periodic line of length 2 pi."""
    k = np.arange(CELLS // 2 + 1)[:, None, None, None]
    return np.fft.irfft(np.fft.rfft(f, axis=0) * np.exp(-1j * k * vx * duration), CELLS, axis=0)


def flow_at_origin(f, vy):
    return (vy * f[0]).sum() / f[0].sum()


with parakin.Collisions(CASE, comm=MPI.COMM_SELF) as collisions:
    vx, vy, vz = collisions.velocities
    x = 2 * np.pi / CELLS * np.arange(CELLS)[:, None, None, None]
    f = np.exp(-(vx**2 + (vy - FIRST_FLOW * np.cos(x)) ** 2 + vz**2) / 2) / (2 * np.pi) ** 1.5
    flows = [flow_at_origin(f, vy)]
    for _ in range(STEPS):
        f = stream(f, vx, STEP / 2)
        f = collisions.advance(f, STEP)
        f = stream(f, vx, STEP / 2)
        flows.append(flow_at_origin(f, vy))

shares = np.array(flows) / FIRST_FLOW
print(f"share of the flow left: {shares[-1]:.2f}")

figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
times = np.linspace(0, STEPS * STEP)
axes.plot(times, np.exp(-(times**2) / 2), "k--", label="without collisions (exact)")
axes.plot(STEP * np.arange(STEPS + 1), shares, "o-", label="with parakin's collisions")
axes.set(xlabel="t", ylabel="flow, over its first value")
axes.legend()
figure.savefig("host-code.png", dpi=110)
