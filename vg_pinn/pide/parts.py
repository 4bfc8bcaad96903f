"""Serialisation for the solver's small parts, which are frozen dataclasses."""

import dataclasses
from typing import Any, Self


@dataclasses.dataclass(frozen=True)
class Part:
    """Gives a dataclass of plain values the two methods that `.keras` files need."""

    def get_config(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**config)
