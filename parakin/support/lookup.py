"""Dictionaries for users, which answer an unknown name with the names that exist."""

from collections.abc import Mapping
from typing import NoReturn, TypeVar

Value = TypeVar("Value")


class UnknownNameError(KeyError):
    """As in any KeyError, the only argument is the key."""

    explanation = ""

    def __str__(self) -> str:
        return self.explanation


class Lookup(dict[str, Value]):
    """`kind` says what the keys name, such as "species" or "column"."""

    def __init__(self, entries: Mapping[str, Value], kind: str = "entry") -> None:
        super().__init__(entries)
        self._kind = kind

    def __missing__(self, key: object) -> NoReturn:
        choices = f"choose from {', '.join(self)}" if self else "this case has none"
        error = UnknownNameError(key)
        error.explanation = f"no {self._kind} {key!r}; {choices}"
        raise error
