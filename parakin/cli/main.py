"""Arguments in, one library call, text out."""

import atexit
import contextlib
import gc
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

import parakin
from parakin.cli.arguments import build_parser
from parakin.parallel import library, slurm
from parakin.support import signals
from parakin.support.errors import InputError, ParakinError, log

DONE = 0
FAILED = 1
BAD_INPUT = 2
RESUMABLE = 75
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_NO_PROGRESS = "stopped before a single step was gained; nothing is lost: give the same command more time or more ranks"


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        stream = sys.stderr if warning else sys.stdout
        # A closed pipe or a full disk under the log is no reason to lose the run.
        with contextlib.suppress(OSError):
            tqdm.write("warning: " * warning + record.getMessage(), file=stream)
            stream.flush()


def main(arguments: Sequence[str] | None = None) -> int:
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    earlier_level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(console := _Console())
    try:
        options = vars(build_parser().parse_args(arguments))
        call = options.pop("call")
        if call == "case_text":  # starts no MPI
            print(parakin.case_text(**options), end="")
            return DONE
        if call == "slurm":
            print(slurm.mpi_type() if options["setting"] == "mpi" else slurm.seconds_left())
            return DONE
        resumable = call in ("run", "converge")
        with signals.caught() if resumable else signals.interrupting():
            _start_mpi()
            if arguments is None:
                _import_for_good(call)
            status = _execute(call, options)
            if resumable and arguments is None:
                signals.ignore_until_exit()
            return status
    except ParakinError as error:
        _print(f"error: {error}", sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        return _fail_alone("interrupted")
    except Exception as error:
        if os.environ.get("PARAKIN_TRACEBACK"):
            return _fail_alone(traceback.format_exc())
        return _fail_alone(f"{type(error).__name__}: {error} (PARAKIN_TRACEBACK=1 shows where; try `parakin doctor`)")
    finally:
        log.removeHandler(console)
        log.setLevel(earlier_level)


def _start_mpi() -> None:
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # parakin has its own message
    with contextlib.suppress(ImportError, RuntimeError):  # a library that does not load is reported where it is needed
        library.start_alone_if_stranded()


def _import_for_good(call: str) -> None:
    """Spare the garbage collector two searches that free nothing of use: among the modules, and at exit."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        getattr(parakin, call)
    finally:
        gc.freeze()
        gc.enable()


def _execute(call: str, options: dict[str, Any]) -> int:
    if "case" in options:
        changes = options.pop("set", [])
        if call == "converge" and "steps" in options:  # a method that needs a step takes it from these
            changes.append(f"time.step={options['steps'][0]!r}")
        options["case"] = parakin.load_case(options["case"], changes)
    result = getattr(parakin, call)(**options)
    if not getattr(result, "finished", True) and not result.steps_gained:
        _print(f"error: {_NO_PROGRESS}", sys.stderr)  # status 75 would have such a job requeued for ever
        return FAILED
    _print("\n".join(f"figure  {path}" for path in result) if isinstance(result, list) else str(result), sys.stdout)
    if not getattr(result, "finished", True):
        return RESUMABLE
    return DONE if getattr(result, "ok", True) else FAILED


def _print(text: str, stream: Any) -> None:
    """Once for the whole job, even if MPI is broken or belongs to another launcher."""
    if "mpi4py.MPI" not in sys.modules:
        _start_mpi()
    try:
        from parakin.parallel.launcher import speak_once
    except (ImportError, RuntimeError):
        print(text, file=stream, flush=True)
    else:
        speak_once(text, stream)


def _fail_alone(message: str) -> int:
    """The other ranks know nothing of this failure, and would wait for ever."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        from parakin.parallel.collective import abort

        abort(f"error: rank {mpi.COMM_WORLD.rank}: {message}")
    print(f"error: {message}", file=sys.stderr)
    return FAILED
