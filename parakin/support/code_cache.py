"""Where compiled code is kept between runs.

By default, numba's cache writes a probe file for each function at each import, fails where nothing is writable, and
misses edits to helpers in other files. It also numbers the pieces of code that share an index, so that two processes
which save at once may take the same number. So each piece gets a folder here, named after all that it depends on.
Nothing is written until there is something to save, and a run can do without saving.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import llvmlite.binding
import numba

from parakin.support.turns import first_goes_alone

_DECORATORS = "parakin.support.compiling"  # its options shape the code too
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)
_chosen_entry: ContextVar[Path] = ContextVar("chosen_entry")
_one_thread_compiles = threading.RLock()  # re-entrant, since compiling a function compiles those that it calls


def cache_folders(source: Path) -> list[Path]:
    """The folders for the code of a source file, in the order that they are tried."""
    own = f"{source.parent.name}_{hashlib.sha256(os.fsencode(source.parent)).hexdigest()[:16]}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [source.parent / "__pycache__"]
    if os.path.isabs(home):
        folders.append(Path(home, "parakin", own))
    return folders


def writable_cache() -> Path | None:
    """The folder that holds the caches of newly compiled code, if any can be written."""
    for folder in cache_folders(Path(__file__)):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder.parent.parent if folder.name == "__pycache__" else folder.parent
    return None


@cache
def fingerprint(module_name: str) -> str:
    """A digest of a module's source, and of the compiled helpers and the numbers that it imports.

    The first call is made while the module loads, so the digest is that of the code in memory.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    package = module_name.split(".")[0]
    for name, value in sorted(vars(module).items()):
        home = _home_of_helper(value)
        if name.isupper() and _is_numeric(value):
            digest.update(repr(value).encode())
        elif home != module_name and home.split(".")[0] == package:
            digest.update(fingerprint(home).encode())
    return digest.hexdigest()


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float) or (isinstance(value, tuple) and all(map(_is_numeric, value)))


def _home_of_helper(value: object) -> str:
    """The module whose source shapes this value, if it may end up in machine code; else an empty name."""
    if isinstance(value, ModuleType):
        return "" if hasattr(value, "__path__") else value.__name__
    home = getattr(value, "__module__", None) or ""
    return home if type(value).__module__.startswith(("numba.", _DECORATORS)) or home == _DECORATORS else ""


def _processor() -> tuple[object, ...]:
    """What decides the instructions that numba emits: the processor at hand, and the settings that override it."""
    config = numba.config
    return _host_processor(), config.CPU_NAME, config.CPU_FEATURES, bool(config.ENABLE_AVX)


@cache
def _host_processor() -> tuple[str, str, str]:
    llvm = llvmlite.binding
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


class CachingCompiler:
    """Takes the place of the `compile` method of a function that numba has wrapped.

    numba calls that method for each new signature, both from Python and from other compiled functions.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self._stamp = fingerprint(dispatcher.py_func.__module__)

    def __call__(self, signature: Any) -> Any:
        """Load from the first folder that has the code. Else compile it, and save it in the first that takes it."""
        with _one_thread_compiles:
            if signature in self._dispatcher.signatures:
                return self._compile(signature)
            entries = self._entries(signature)
            for entry in entries:
                try:
                    if any(entry.glob("*.nbc")):
                        return self._load_or_compile(signature, entry)
                except _UNUSABLE:
                    shutil.rmtree(entry, ignore_errors=True)
            for entry in entries:
                with contextlib.suppress(*_UNUSABLE):
                    entry.mkdir(parents=True, exist_ok=True)
                    with first_goes_alone(entry / "lock"):
                        return self._load_or_compile(signature, entry)
            no_folder = Path(__file__).with_name(secrets.token_hex(8))
            return self._load_or_compile(signature, no_folder)

    def _entries(self, signature: Any) -> list[Path]:
        """The folders that this piece of machine code may lie in."""
        function = self._dispatcher.py_func
        source = (self._stamp, function.__code__.co_firstlineno)
        target = (str(signature), _processor(), numba.__version__, sys.implementation.cache_tag)
        digest = hashlib.sha256(repr((source, target)).encode()).hexdigest()[:24]
        folders = cache_folders(Path(function.__code__.co_filename).absolute())
        return [folder / f"{function.__name__}-{digest}" for folder in folders]

    def _load_or_compile(self, signature: Any, entry: Path) -> Any:
        _cache_in(entry, self._dispatcher)
        known = len(self._dispatcher.signatures)
        try:
            return self._compile(signature)
        except OSError:
            if len(self._dispatcher.signatures) == known:
                raise
            return self._compile(signature)  # only the saving failed, and the code is in memory


def _cache_in(entry: Path, dispatcher: Any) -> None:
    """numba's setting is put back at once, because it also governs the functions of a host program."""
    locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{EntryLocator.__name__}"
    _chosen_entry.set(entry)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = locators


class EntryLocator:
    """The methods that numba asks of a cache locator. The folder's name tells all, so stamp and label are empty."""

    def __init__(self, entry: Path) -> None:
        self._entry = entry

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> Self:
        return cls(_chosen_entry.get())

    def ensure_cache_path(self) -> None:
        """The folder has been made, if it can be."""

    def get_cache_path(self) -> str:
        return str(self._entry)

    def get_source_stamp(self) -> str:
        return ""

    def get_disambiguator(self) -> str:
        return ""
