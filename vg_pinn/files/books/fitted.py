"""What a book needs of a saved calibration, whose code it may not import."""

from collections.abc import Mapping
from typing import Any, Protocol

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


class WithoutModel:
    """A fit's spot, date and curves, to price under another model."""

    term_structure = False

    def __init__(self, fit: Fitted) -> None:
        self._fit, self.parameters = fit, dict[str, Floats]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fit, name)
