"""The failures that parakin explains to its user, and the log that carries its warnings."""

import logging

log = logging.getLogger("parakin")


class ParakinError(Exception):
    """A failure whose message names the cause. Every rank raises it together."""


class InputError(ParakinError, ValueError):
    """A case, file or option that parakin cannot use. Commands end with status 2."""


class DamagedError(InputError):
    """A file that could be read, but fails a checksum or is not well formed."""


class NewerFormatError(InputError):
    """A file from a later release. It is not damaged, so nothing may replace it."""


class RunError(ParakinError, RuntimeError):
    """Good input that could not be carried through. Commands end with status 1."""
