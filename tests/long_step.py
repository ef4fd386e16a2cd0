"""A signal that comes in the middle of a step in space, which would otherwise take minutes."""

import logging
import os
import signal
import threading

from langmuir import FREQUENCY, wave_case

import parakin


def endless_step(units, cells):
    """Its one step relaxes an anisotropy in every cell, to a tolerance near round-off."""
    keys = {"space__cells": cells, "space__field": False, "time__tolerance": 1e-12}
    if units == "SI":
        keys |= {
            "species__e__initial__wave": None,
            "kernel__coulomb_log": 1e6,
            "time__step": 1e3 / FREQUENCY,
            "scheme__order": 2,
        }
        return wave_case("SI", 1e-5, 16, 1e3, anisotropy=1.2, **keys)
    keys |= {"initial__wave": None, "kernel__coefficient": 1, "grid__length": 12, "time__step": 50}
    return wave_case("reduced", 0.5, 16, 50, anisotropy=1.5, **keys)


class SignalSoon(logging.Handler):
    """Rank 0 describes a run just before its first step."""

    def emit(self, record):
        if " rank" in record.getMessage():
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGTERM)).start()


def run_until_signalled(case, folder, caplog, **options):
    caplog.set_level("INFO", "parakin")
    logging.getLogger("parakin").addHandler(handler := SignalSoon())
    try:
        return parakin.run(case, folder, **options)
    finally:
        logging.getLogger("parakin").removeHandler(handler)
