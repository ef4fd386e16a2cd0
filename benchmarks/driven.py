"""Driven plasmas, as whole jobs on two ranks. Usage: python benchmarks/driven.py FOLDER NAME...

runaways      the rate at three fields, over that of a solution in speed and pitch
alphas        a steady source, against the slowing-down distribution
beam-heating  the built-in case
"""

import sys
from pathlib import Path

from long_steps import cost, job_of
from unpacking import CHECKOUT
from whole_jobs import compile_for, run

import parakin

sys.path.append(str(CHECKOUT / "tests"))
import driven_plasmas


def runaways(folder: Path) -> None:
    for field, expected in driven_plasmas.RUNAWAY_RATES.items():
        job = job_of(driven_plasmas.runaways(field), folder / "runaway")
        *_, earlier, last = driven_plasmas.runaway_rates(parakin.open_run(job.folder)) / expected
        print(f"E / E_D = {field}: {earlier:.4f} and then {last:.4f} of the reference; {cost(job)}", flush=True)


def alphas(folder: Path) -> None:
    job = job_of(driven_plasmas.alphas(), folder / "alphas")
    result = parakin.open_run(job.folder)
    ratios = driven_plasmas.over_slowing_down(result.snapshots[-1])
    powers = driven_plasmas.late_powers(result, ["electrons", "deuterons", "tritons"])
    share = f"ions get {powers[1:].sum() / powers.sum():.4f}, against {driven_plasmas.share_of_the_ions():.4f}"
    print(f"alphas: f is {ratios.min():.4f} to {ratios.max():.4f} of the formula; {share}; {cost(job)}", flush=True)


def beam_heating(folder: Path) -> None:
    print(f"beam-heating: {cost(run(CHECKOUT, folder / 'beam', 'beam-heating'))}", flush=True)


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]).resolve()
    FOLDER.mkdir(parents=True, exist_ok=True)
    compile_for(CHECKOUT, FOLDER / "beam", "beam-heating")
    for asked in sys.argv[2:]:
        {"runaways": runaways, "alphas": alphas, "beam-heating": beam_heating}[asked](FOLDER)
