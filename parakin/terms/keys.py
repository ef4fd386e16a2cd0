"""The terms that a case may ask for."""

from parakin.support.schema import Settings
from parakin.terms.loss import Loss
from parakin.terms.source import Source
from parakin.terms.term import Term


class TermKeys(Settings):
    """Each is a key of a species, and a table of a case in reduced units."""

    loss: Loss | None = None
    source: Source | None = None

    @property
    def terms(self) -> dict[str, Term]:
        """Those that are given, by their keys."""
        return {key: getattr(self, key) for key in TermKeys.model_fields if getattr(self, key) is not None}
