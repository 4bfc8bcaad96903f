"""All the kinds of contract: their keywords and payoffs, and which rows are of which."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from vg_pinn.contracts.asian import Asian, GeometricAsian
from vg_pinn.contracts.barrier import Barrier
from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.bermudan import Bermudan
from vg_pinn.contracts.custom import Custom
from vg_pinn.contracts.digital import Digital
from vg_pinn.contracts.digital_barrier import DigitalBarrier
from vg_pinn.contracts.double_barrier import DoubleBarrier
from vg_pinn.contracts.forward_start import ForwardStart
from vg_pinn.contracts.keywords import Holds, Keyword, Payoff
from vg_pinn.contracts.touch import Touch
from vg_pinn.contracts.vanilla import VANILLA, Vanilla
from vg_pinn.contracts.variance_swap import VarianceSwap
from vg_pinn.errors import InputError, suggest
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.numerics.ops import Columns
from vg_pinn.support.plugins import import_plugins
from vg_pinn.support.words import as_word

# A row is of the first kind that claims it.
_CLASSES = (
    Asian,
    GeometricAsian,
    ForwardStart,
    VarianceSwap,
    Touch,
    DigitalBarrier,
    DoubleBarrier,
    Barrier,
    Digital,
    Custom,
    Bermudan,
    Vanilla,
)
KINDS: dict[str, Contract] = {kind.name: kind() for kind in _CLASSES}
BARRIER_KINDS = tuple(name for name, kind in KINDS.items() if isinstance(kind, Barrier))
MIXED = Contract()
PAYOFFS: dict[str, Payoff] = {
    word: payoff for kind in reversed(_CLASSES) for word, payoff in kind.payoffs.items()
}
assert len({payoff.code for payoff in PAYOFFS.values()}) == len(PAYOFFS)

_PAYOFF = Keyword(
    f"{', '.join(PAYOFFS)} or your own; default: {VANILLA}", 0.0, Holds.WORD, "payofftype"
)
# The keywords that make an option more than a vanilla; and a vanilla's value of each.
KEYWORDS: dict[str, Keyword] = {"payoff": _PAYOFF} | {
    name: keyword for kind in reversed(_CLASSES) for name, keyword in kind.keywords.items()
}
FEATURES = {name: keyword.default for name, keyword in KEYWORDS.items()}
# A row's kind depends on these alone. The others are details.
CHOOSING = ("payoff", "barrier", "barrier_type", "exercise_dates")
DETAILS = tuple(name for name in KEYWORDS if name not in CHOOSING)
_BLANKS = frozenset({"", "none", "nan", "<na>", "n/a", "null", "-"})


def is_blank(value: object) -> bool:
    return as_word(value) in _BLANKS


def as_key(text: object) -> str:
    """So that "Down and Out" is "down-out"."""
    words = as_word(text).replace("_", " ").replace("-", " ").split()
    return "-".join(word for word in words if word != "and")


def _codes(name: str) -> Mapping[str, float]:
    return {k: v.code for k, v in PAYOFFS.items()} if name == "payoff" else KEYWORDS[name].words


def _reader(name: str) -> Callable[[object], float]:
    def read(text: object) -> float:
        word = "" if is_blank(text) else as_key(text)
        if name == "payoff" and word and word not in PAYOFFS:
            import_plugins()
        codes = _codes(name)
        if word and word not in codes:
            raise InputError(f"{name}={text!r} is unknown: {suggest(word, codes).rstrip('.')}")
        return codes.get(word, FEATURES[name])

    return read


WORD_READERS = {name: _reader(name) for name, own in KEYWORDS.items() if own.holds is Holds.WORD}


def kind_of(terms: Columns) -> Contract:
    """As far as can be told without looking at the rows."""
    return KINDS[VANILLA] if FEATURES.keys().isdisjoint(terms) else MIXED


def rows_by_kind(terms: FloatColumns) -> Iterator[tuple[Contract, Mask]]:
    left = np.ones(len(terms["payoff"]), dtype=bool)
    for kind in KINDS.values():
        if (rows := left & kind.claims(terms)).any():
            yield kind, rows
            left = left & ~rows
