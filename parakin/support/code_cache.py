"""Where compiled code is kept between runs.

numba's own cache writes a probe file for each function at each import, fails where nothing is writable, and misses
edits to helpers in other files. This one only reads until it has something to save, and can do without saving.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache

_DECORATORS = "parakin.support.compiling"  # its options shape the code too
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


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


class CodeCache(NullCache):
    """Loads from the first folder that has the code, and saves to the first that takes it."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self._function, self._stamp = function, stamp

    def load_overload(self, signature: Any, context: Any) -> Any:
        for store in self._stores:
            with contextlib.suppress(*_UNUSABLE):
                if (code := store.load_overload(signature, context)) is not None:
                    return code
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        for store in self._stores:
            with contextlib.suppress(*_UNUSABLE):
                store.save_overload(signature, code)
                return

    @cached_property
    def _stores(self) -> list[Any]:
        code = self._function.__code__
        # With the stamp in the files' names, a write that fails halfway cannot leave old code under a new index.
        label = f"{code.co_firstlineno}-{self._stamp[:12]}"
        return [
            _Locator(code.co_filename, folder, label, self._stamp).open(self._function)
            for folder in cache_folders(Path(code.co_filename).absolute())
        ]


@dataclass
class _Locator:
    """One folder, with the methods that numba asks of a cache locator."""

    _py_file: str
    folder: Path
    label: str
    stamp: str

    def open(self, function: Callable[..., Any]) -> Any:
        class Files(CompileResultCacheImpl):
            _locator_classes = [self]

        class Store(FunctionCache):
            _impl_class = Files

        return Store(function)

    def from_function(self, *_: object) -> "_Locator":
        return self

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return self.stamp

    def get_disambiguator(self) -> str:
        return self.label
