"""What a book needs of a saved calibration, whose code it may not import."""

from collections.abc import Mapping
from typing import Protocol

from vg_pinn.market.market import Underlying
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask


class Fitted(Protocol):
    """What a saved calibration supplies. `calibration.stored` describes each."""

    @property
    def constants(self) -> Mapping[str, str]: ...

    @property
    def moment(self) -> Floats | None: ...

    @property
    def underlying(self) -> Underlying: ...

    @property
    def parameters(self) -> FloatColumns: ...

    @property
    def term_structure(self) -> bool: ...

    def at(self, name: str, expiry: Floats) -> Floats: ...

    def beyond_quotes(self, expiry: Floats, strike: Floats) -> dict[str, Mask]: ...

    def extrapolation_warning(self, count: int, words: str, first: str) -> str: ...
