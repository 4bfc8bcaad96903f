"""All the kinds of contract: their keywords, and which rows are of which."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from vg_pinn.contracts.barrier import Barrier
from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.bermudan import Bermudan
from vg_pinn.contracts.digital import Digital
from vg_pinn.contracts.exercise import ALL_EXERCISE_CODES, AMERICAN, BERMUDAN
from vg_pinn.contracts.vanilla import VANILLA, Vanilla
from vg_pinn.errors import InputError, suggest
from vg_pinn.numerics.columns import Column, FloatColumns, Mask
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.support.words import as_word

# A row is of the first kind that claims it.
KINDS: dict[str, Contract] = {k.name: k() for k in (Barrier, Digital, Bermudan, Vanilla)}
MIXED = Contract()
# The keywords that make an option more than a vanilla, each with a vanilla's value.
FEATURES = {name: value for kind in KINDS.values() for name, value in kind.keywords.items()}
_BLANKS = frozenset({"", "none", "nan", "<na>", "n/a", "null", "-"})


def is_blank(value: object) -> bool:
    return as_word(value) in _BLANKS


def _reader(name: str, codes: Mapping[str, float]) -> Callable[[object], float]:
    def read(text: object) -> float:
        word = "" if is_blank(text) else as_word(text)
        word = "-".join(w for w in word.replace("_", " ").replace("-", " ").split() if w != "and")
        if word and word not in codes:
            raise InputError(f"{name}={text!r} is unknown: {suggest(word, codes).rstrip('.')}")
        return codes.get(word, 0.0)

    return read


WORD_READERS = {
    name: _reader(name, codes) for kind in KINDS.values() for name, codes in kind.words.items()
}


def as_terms(given: Columns) -> dict[str, Array]:
    """From a user's columns, in which `kind` and `exercise` hold their words' codes.

    Those become `sign` and `american`. If any row is more than a vanilla, all the `FEATURES` are
    there, and a row has `exercise_dates` only if it is Bermudan.
    """
    terms = dict(given)
    terms["sign"], exercise = terms.pop("kind"), terms.pop("exercise")
    terms["american"] = 1.0 * (exercise == ALL_EXERCISE_CODES[AMERICAN])
    bermudan = exercise == ALL_EXERCISE_CODES[BERMUDAN]
    if FEATURES.keys().isdisjoint(terms) and (bermudan is False or not np.any(bermudan)):
        return terms
    terms = FEATURES | terms
    for name in ("rebate", "monitoring", "exercise_dates"):
        terms[name] = _plain(np.where(np.isnan(terms[name]), 0.0, terms[name]))
    return terms | {"exercise_dates": _plain(np.where(bermudan, terms["exercise_dates"], np.nan))}


def _plain(column: Array) -> Column:
    return column if column.ndim else float(column)


def kind_of(terms: Columns) -> Contract:
    """As far as can be told without looking at the rows."""
    return KINDS[VANILLA] if FEATURES.keys().isdisjoint(terms) else MIXED


def rows_by_kind(terms: FloatColumns) -> Iterator[tuple[Contract, Mask]]:
    left = np.ones(len(terms["sign"]), dtype=bool)
    for kind in KINDS.values():
        if (rows := left & kind.claims(terms)).any():
            yield kind, rows
            left = left & ~rows
