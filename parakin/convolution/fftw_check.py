"""Whether mpi4py-fft can reach FFTW, and if not, why."""

import importlib
import importlib.util

from parakin.support.errors import RunError

_DOUBLE_PRECISION = "mpi4py_fft.fftw.fftw_xfftn"


def check_fftw() -> None:
    """mpi4py-fft hides a failure to load FFTW, and later fails on a bare assert; so load it again here."""
    if importlib.util.find_spec(_DOUBLE_PRECISION) is None:
        raise RunError(
            "mpi4py-fft was built without FFTW's double-precision threads library (fftw3_threads); install it, "
            "then run: pip install --force-reinstall --no-cache-dir --no-deps mpi4py-fft"
        )
    try:
        importlib.import_module(_DOUBLE_PRECISION)
    except ImportError as error:
        raise RunError(
            f"FFTW does not load: {error}; load the FFTW module that mpi4py-fft was built with, "
            "or add that FFTW's lib folder to LD_LIBRARY_PATH"
        ) from None
