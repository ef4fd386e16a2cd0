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
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numba
from numba.core.compiler_lock import global_compiler_lock

from parakin.support.turns import first_goes_alone

_DECORATORS = "parakin.support.compiling"  # its options shape the code too
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)
_chosen_entry: ContextVar[Path] = ContextVar("chosen_entry")


def cache_folders(source: Path) -> list[Path]:
    """The folders for the code of a source file, in the order that they are tried."""
    own = f"{source.parent.name}_{hashlib.sha256(os.fsencode(source.parent)).hexdigest()[:16]}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [source.parent / "__pycache__", *([Path(home, "parakin", own)] if os.path.isabs(home) else [])]


def writable_cache() -> Path | None:
    """The folder that holds the caches of newly compiled code, if any can be written."""
    for folder in cache_folders(Path(__file__)):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder.parents[folder.name == "__pycache__"]
    return None


@cache
def fingerprint(module_name: str) -> str:
    """A digest of a module's source, and of the compiled helpers and the numbers that it imports.

    The first call is made while the module loads, so the digest is that of the code in memory.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for name, value in sorted(vars(module).items()):
        if name.isupper() and _is_numeric(value):
            digest.update(repr(value).encode())
        elif (home := _home_of_helper(value)) != module_name and home.split(".")[0] == module_name.split(".")[0]:
            digest.update(fingerprint(home).encode())
    return digest.hexdigest()


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float) or (isinstance(value, tuple) and all(map(_is_numeric, value)))


def _home_of_helper(value: object) -> str:
    if isinstance(value, ModuleType):
        return "" if hasattr(value, "__path__") else value.__name__
    home = getattr(value, "__module__", None) or ""
    return home if type(value).__module__.startswith(("numba.", _DECORATORS)) or home == _DECORATORS else ""


class CachingCompiler:
    """Takes the place of the `compile` method of a function that numba has wrapped."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self._stamp = fingerprint(dispatcher.py_func.__module__)

    def __call__(self, signature: Any) -> Any:
        """Load from the first folder that has the code. Else compile it, and save it in the first that takes it."""
        with global_compiler_lock:
            if signature in self._dispatcher.overloads:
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
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        source = (self._stamp, function.__code__.co_firstlineno)
        target = (str(signature), processor, numba.__version__, sys.implementation.cache_tag)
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

    def __init__(self, entry: Path, source: str) -> None:
        self._entry = entry
        self._py_file = source  # numba names it when it warns that a function cannot be cached

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> Self:
        return cls(_chosen_entry.get(), source)

    def ensure_cache_path(self) -> None:
        """The folder has been made, if it can be."""

    def get_cache_path(self) -> str:
        return str(self._entry)

    def get_source_stamp(self) -> str:
        return ""

    def get_disambiguator(self) -> str:
        return ""
