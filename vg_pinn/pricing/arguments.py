"""Turning a caller's scalars, arrays and data frame columns into `Options`."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.contracts.dates import FIXINGS, NO_LISTS
from vg_pinn.contracts.exercise import ALL_EXERCISE_CODES, BERMUDAN, any_exercise_code
from vg_pinn.contracts.kinds import DETAILS, FEATURES, KEYWORDS, WORD_READERS, is_blank
from vg_pinn.contracts.payoffs import kind_sign
from vg_pinn.contracts.terms import as_terms, lacks, names_no_strike, rows_using
from vg_pinn.errors import InputError, suggest
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import dividend_schedule
from vg_pinn.market.market import PLAIN, RATES, Market, Underlying
from vg_pinn.models import Process
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.options import Options
from vg_pinn.pricing.fixings import read_fixings
from vg_pinn.pricing.labels import check_labels
from vg_pinn.pricing.valuation import Reason

WordReader = Callable[[object], float]
# For each argument: its shape, and by message, the places in it that could not be read.
Unread = list[tuple[tuple[int, ...], dict[str, list[int]]]]
_PLAIN_TYPES = frozenset({float, int, str, list, np.ndarray, np.float64})


class Arguments(NamedTuple):
    """Floats and rank-1 columns, by name, from arguments whose common shape is `shape`.

    A row with a value that could not be read has NaN there, and is among the `unread`.
    """

    columns: dict[str, Column]
    shape: tuple[int, ...]
    unread: list[Reason]

    @classmethod
    def read(
        cls,
        given: Mapping[str, Any],
        read_exercise: WordReader = any_exercise_code,
        parameters: Collection[str] = (),
    ) -> "Arguments":
        """A model's `parameters` are numbers, whatever else has their names."""
        if not _PLAIN_TYPES.issuperset(map(type, given.values())):
            check_labels(given)
        readers = {"kind": kind_sign, "exercise": read_exercise, **WORD_READERS}
        columns = dict(given)
        arrays: dict[str, Any] = {}
        unread: Unread = []
        for name, value in given.items():
            if name in readers and name not in parameters:
                columns[name] = value = _words(value, readers[name], unread)
            elif type(value) is float:
                continue
            else:
                columns[name] = value = _numbers(name, value, unread)
            if type(value) is not float:
                arrays[name] = value
        shapes = {array.shape for array in arrays.values()}
        try:
            shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        except ValueError:
            listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(
                f"the shapes do not broadcast: {listed}. Give equal lengths, or scalars."
            ) from None
        for name, array in arrays.items():
            columns[name] = _flat(array, shape)
        return cls(columns, shape, [r for own, bad in unread for r in _reasons(own, bad, shape)])

    def require_read(self) -> None:
        if self.unread:
            first = min(self.unread, key=lambda reason: reason.rows[0])
            raise self.error(int(first.rows[0]), first.text)

    def error(self, row: int, problem: str) -> InputError:
        index = np.unravel_index(row, self.shape) if len(self.shape) > 1 else None
        return InputError(f"row {tuple(map(int, index)) if index else row}: {problem}.")

    def full(self, name: str) -> Floats:
        return np.broadcast_to(self.columns[name], math.prod(self.shape))

    def shaped(self, column: Any) -> Any:
        return column if len(self.shape) == 1 else column.reshape(self.shape)[()]


def read_options(
    model: Process, given: dict[str, Any], read_exercise: WordReader = any_exercise_code
) -> tuple[Options, Arguments]:
    """From the keywords of `Pricer.price`, `kind` and `exercise` among them. Their names have been
    checked. `given` is used up."""
    lists, bad_lists = NO_LISTS, None
    if keywords := FEATURES.keys() & given.keys():
        keywords -= {*model.parameters}
        for name in [name for name in keywords if given[name] is None]:
            del given[name]
        if FIXINGS in keywords and FIXINGS in given:
            labels = given[FIXINGS]
            lists, given[FIXINGS], bad_lists = read_fixings(labels)
            if np.ndim(given[FIXINGS]) and np.ndim(getattr(labels, "index", 0)):
                check_labels(given | {FIXINGS: labels.iloc[:, 0] if labels.ndim > 1 else labels})
        if "payoff" in given:
            _stand_in_for_lacking(given)
    dividends = dividend_schedule(given.pop("cash_dividends")) if "cash_dividends" in given else ()
    if is_forward := "forward" in given:
        if dividends or "spot" in given or "dividend" in given:
            raise InputError(
                "forward stands for spot, dividend and cash_dividends: give it or them, not both."
            )
        given |= {"spot": given.pop("forward"), "dividend": 0.0}
    curves = {name: given[name] for name in RATES if isinstance(given[name], Curve)}
    arguments = Arguments.read(
        given | dict.fromkeys(curves, 0.0) if curves else given, read_exercise, model.parameters
    )
    columns = arguments.columns
    if bad_lists:
        arguments.unread.extend(_reasons(np.shape(given[FIXINGS]), bad_lists, arguments.shape))
    _check_features(columns, model.parameters)
    spot = columns["spot"]
    if arguments.unread:
        # No method must spend time on these rows.
        spot = arguments.full("spot").copy()
        for reason in arguments.unread:
            spot[reason.rows] = np.nan
    underlyings = (
        (Underlying(cash_dividends=dividends, **curves),) if dividends or curves else PLAIN
    )
    market = Market(spot, columns["rate"], columns["dividend"], underlyings, is_forward=is_forward)
    terms = as_terms(columns, model.parameters, lists)
    return Options.of(model, terms, market, math.prod(arguments.shape), lists), arguments


def _stand_in_for_lacking(given: dict[str, Any]) -> None:
    """A row whose payoff has no strike, or no kind, may have anything there."""
    given.setdefault("strike", math.nan)
    payoff = _words(given["payoff"], WORD_READERS["payoff"], [])
    for name, harmless in (("strike", 1.0), ("kind", "put")):
        # Shapes that do not broadcast are refused later.
        with contextlib.suppress(ValueError):
            if (free := lacks(name, payoff)).any() and np.asarray(given[name]).dtype.kind in "OU":
                given[name] = np.where(free, harmless, np.asarray(given[name], object))


def plain_length(values: Iterable[Any]) -> int:
    """The common length of values that a kernel can take as they are, or else 0."""
    length = 0
    for value in values:
        if type(value) is np.ndarray and value.dtype == np.float64 and value.ndim == 1:
            if not value.size or length not in (0, value.size):
                return 0
            length = value.size
        elif not (type(value) is float or (type(value) is int and abs(value) < 2**53)):
            return 0
    return length


def check_names(inputs: Mapping[str, Any], required: Iterable[str], others: Iterable[str]) -> None:
    required = [*required]
    known = (*required, "forward", "cash_dividends", *FEATURES)
    for name in inputs:
        if name not in known:
            raise InputError(f"argument {name!r} is unknown: {suggest(name, (*known, *others))}")
    given = {*inputs, *(("spot", "dividend") if "forward" in inputs else ())}
    if "payoff" in inputs and names_no_strike({*np.ravel(inputs["payoff"]).tolist()}):
        given.add("strike")
    if missing := [name for name in required if name not in given]:
        raise InputError(f"{', '.join(missing)} must be given: there is no default.")


def _check_features(columns: Mapping[str, Column], parameters: Collection[str]) -> None:
    """A feature that no row can use was given by mistake. Some rows may well go without."""
    bermudan = columns["exercise"] == ALL_EXERCISE_CODES[BERMUDAN]
    any_bermudan = bermudan if isinstance(bermudan, bool) else bermudan.any()
    has_fixings = FIXINGS in columns and FIXINGS not in parameters
    if any_bermudan and "exercise_dates" not in columns and not has_fixings:
        raise InputError(
            "exercise='bermudan' needs exercise_dates: give their number, such as 12, or fixings."
        )
    if FEATURES.keys().isdisjoint(columns):
        return
    if "barrier" not in columns and np.any(np.nan_to_num(columns.get("barrier_type", 0))):
        raise InputError("barrier_type is given without a barrier: give barrier too, or drop it.")
    # A word that could not be read has an error of its own.
    is_read = not any(
        np.isnan(columns.get(k, 0)).any() for k in ("exercise", "payoff", "barrier_type")
    )
    for name in DETAILS if is_read else ():
        if name in columns and name not in parameters and np.any(np.nan_to_num(columns[name])):
            needs = KEYWORDS[name].needs
            # In a table's columns, it may be that no row has a barrier.
            is_excused = name in ("rebate", "monitoring") and "barrier" in columns
            if not (is_excused or rows_using(name, columns).any()):
                raise InputError(f"{name} is given without {needs}: give that too, or drop it.")
    unknown = np.isnan(columns["exercise"]).any()
    if not (any_bermudan or unknown) and np.any(np.nan_to_num(columns.get("exercise_dates", 0))):
        raise InputError("exercise_dates is for exercise='bermudan': give that too, or drop it.")


def _reasons(
    own: tuple[int, ...], bad: Mapping[str, list[int]], shape: tuple[int, ...]
) -> list[Reason]:
    """From places in an argument of shape `own` to the rows that those are broadcast to."""
    if not bad:
        return []
    marks = np.zeros(math.prod(own), dtype=int)
    for mark, places in enumerate(bad.values(), 1):
        marks[places] = mark
    marks = np.broadcast_to(marks.reshape(own), shape).ravel()
    ends = np.cumsum(np.bincount(marks, minlength=len(bad) + 1))[:-1]
    groups = np.split(np.argsort(marks, kind="stable"), ends)[1:]
    return [Reason(rows, text, {}) for rows, text in zip(groups, bad, strict=True) if rows.size]


def _flat(array: Floats, shape: tuple[int, ...]) -> Column:
    if array.size == math.prod(shape):
        return array if array.ndim == 1 else array.reshape(-1)
    return array.item() if array.size == 1 else np.broadcast_to(array, shape).reshape(-1)


def _numbers(name: str, value: Any, unread: Unread) -> Column:
    if type(value) is int and abs(value) < 2**1023:
        return float(value)
    if type(value) is not np.ndarray and isinstance(value, np.ndarray) and hasattr(value, "mask"):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length: give a regular array.") from None
    if array.dtype.kind in "mMcb":
        unit = ", in years" if name == "maturity" else ""
        raise InputError(f"{name} has type {array.dtype}: give real numbers{unit}.")
    if array.dtype.kind in "fiu":
        numbers = array.astype(np.float64, copy=False)
    else:
        numbers = np.full(array.shape, np.nan)
        bad: dict[str, list[int]] = {}
        for row, item in enumerate(array.ravel().tolist()):
            try:
                numbers.flat[row] = np.nan if name in FEATURES and is_blank(item) else float(item)
            except (TypeError, ValueError, OverflowError):
                bad.setdefault(f"{name}={item!r} must be a number", []).append(row)
        unread.append((array.shape, bad))
    return numbers if numbers.ndim else float(numbers)


def _words(value: Any, convert: WordReader, unread: Unread) -> Column:
    if isinstance(value, str):
        try:
            return convert(value)
        except InputError as error:
            unread.append(((), {str(error): [0]}))
            return math.nan
    array = np.asarray(value)
    words = array.reshape(-1)
    if words.dtype.kind not in "US":
        words = np.array(list(map(str, words.tolist())), dtype=str)
    codes, waiting = np.zeros(array.size), np.ones(array.size, dtype=bool)
    bad: dict[str, list[int]] = {}
    # One pass for each spelling, of which a sound column has few.
    with contextlib.suppress(InputError):
        while waiting.any():
            word = words[np.argmax(waiting)]
            code, same = convert(word.item()), words == word
            codes += code * same
            waiting &= ~same
    for row in np.flatnonzero(waiting).tolist():
        try:
            codes[row] = convert(words[row].item())
        except InputError as error:
            codes[row] = np.nan
            bad.setdefault(str(error), []).append(row)
    unread.append((array.shape, bad))
    return codes.reshape(array.shape) if array.ndim else float(codes[0])
