"""How messages speak of a species, in the terms of the user's own case."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Naming:
    """A case in reduced units has one species, with an empty name."""

    name: str = ""
    has_own_keys: bool = False  # for its points or its spacing
    is_fitted: bool = False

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
        return f"species.{self.name}.points" if self.has_own_keys else "grid.points"

    @property
    def length_key(self) -> str:
        return f"species.{self.name}.length" if self.name else "grid.length"

    @property
    def spacing_key(self) -> str:
        return f"species.{self.name}.spacing" if self.has_own_keys else "grid.spacing"

    @property
    def box_key(self) -> str:
        return f"species.{self.name}.box" if self.has_own_keys else "grid.box"

    @property
    def refine(self) -> str:
        """The remedy for a grid that is too coarse."""
        return f"give a lower {self.spacing_key}" if self.is_fitted else f"raise {self.points_key}"

    @property
    def a_finer_grid(self) -> str:
        return f"a lower {self.spacing_key}" if self.is_fitted else f"more {self.points_key}"

    @property
    def widen(self) -> str:
        """The remedy for a box that is too short."""
        return f"give a wider {self.box_key}" if self.is_fitted else f"raise {self.length_key}"

    @property
    def a_wider_box(self) -> str:
        return f"a wider {self.box_key}" if self.is_fitted else f"a larger {self.length_key}"

    @property
    def speed_unit(self) -> str:
        return " m/s" if self.name else ""

    def column(self, quantity: str) -> str:
        return f"{self.name}.{quantity}" if self.name else quantity
