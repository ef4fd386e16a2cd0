"""How messages speak of a species, in the terms of the user's own case."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Naming:
    """A case in reduced units has one species, with an empty name."""

    name: str = ""
    has_own_points: bool = False

    @property
    def subject(self) -> str:
        return self.name or "f"

    @property
    def solution(self) -> str:
        return f"the f of {self.name}" if self.name else "the solution"

    @property
    def does_not_fit(self) -> str:
        return f"{self.name} do not fit in their box" if self.name else "f does not fit in its box"

    @property
    def points_key(self) -> str:
        return f"species.{self.name}.points" if self.has_own_points else "grid.points"

    @property
    def length_key(self) -> str:
        return f"species.{self.name}.length" if self.name else "grid.length"

    @property
    def speed_unit(self) -> str:
        return " m/s" if self.name else ""

    def column(self, quantity: str) -> str:
        return f"{self.name}.{quantity}" if self.name else quantity
