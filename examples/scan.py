"""How fast does a plasma lose the anisotropy of its temperature, at each of several couplings?"""

import matplotlib.pyplot as plt
import xarray as xr

import parakin

base = {
    "grid": {"points": 32, "length": "auto"},
    "kernel": {"file": "ocp"},
    "initial": {"type": "bimaxwellian", "anisotropy": 1.5},
    "scheme": {"form": "gradient", "order": 8},
    "time": {"end": 10.0},
    "output": {"every": 0.5},
}

runs = []
for coupling in (0.5, 1.0, 2.0, 4.0):
    case = parakin.load_case(base, {"initial.temperature": 1 / (3 * coupling)})
    folder = f"runs/scan/coupling-{coupling}"
    if not parakin.run(case, folder, resume=True).finished:
        raise SystemExit("stopped early; run this script again to go on")
    runs.append(parakin.open_run(folder).to_xarray().assign_coords(coupling=coupling))
scan = xr.concat(runs, "coupling")

ratio = scan.temperature_x / scan.temperature_z
ratio.plot.line(x="time", figsize=(5.5, 3.8))
plt.ylabel("$T_x / T_z$")
plt.savefig("runs/scan/anisotropy.png", dpi=110, bbox_inches="tight")
