"""Turning a caller's scalars, arrays and data frame columns into flat float64 columns."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from vg_pinn.contracts.exercise import EUROPEAN, ON_DATES, any_exercise_code
from vg_pinn.contracts.features import FEATURES, WORD_READERS, is_blank, with_features
from vg_pinn.contracts.terms import RATES, Terms, dividend_schedule
from vg_pinn.contracts.vanilla import kind_sign
from vg_pinn.errors import InputError, suggest
from vg_pinn.market.curves import Curve
from vg_pinn.models import Constraint
from vg_pinn.numerics.ops import Array, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.labels import check_labels

WordReader = Callable[[object], float]
_PLAIN = frozenset({float, int, str, list, np.ndarray, np.float64})


def _place(row: int, shape: tuple[int, ...]) -> str:
    index = tuple(int(i) for i in np.unravel_index(row, shape)) if len(shape) > 1 else row
    return f"row {index}"


class Arguments:
    """`values` are floats or rank-1 columns, with `sign` and `american` among them.

    `shape` is the arguments' common one. In a subset, `places` are the rows' numbers in the whole.
    """

    def __init__(
        self, values: dict[str, Array], shape: tuple[int, ...], places: Array | None = None
    ) -> None:
        self.values, self.shape, self.places = values, shape, places
        self.rows = math.prod(shape) if places is None else len(places)

    @classmethod
    def read(
        cls,
        numbers: Mapping[str, Any],
        kind: Any,
        exercise: Any = EUROPEAN,
        read_exercise: WordReader = any_exercise_code,
    ) -> "Arguments":
        if not _PLAIN.issuperset(map(type, (*numbers.values(), kind, exercise))):
            check_labels({**numbers, "kind": kind, "exercise": exercise})
        values: dict[str, Array] = {
            k: v if type(v) is float and k not in WORD_READERS else _column(k, v)
            for k, v in numbers.items()
        }
        values["kind"], values["exercise"] = (
            _words(kind, kind_sign),
            _words(exercise, read_exercise),
        )
        arrays = {name: value for name, value in values.items() if type(value) is not float}
        shapes = {array.shape for array in arrays.values()}
        try:
            shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        except ValueError:
            listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(
                f"the shapes do not broadcast: {listed}. Give equal lengths, or scalars."
            ) from None
        for name, array in arrays.items():
            values[name] = _flat(array, shape)
        values["sign"], values["american"] = values.pop("kind"), values.pop("exercise")
        on_dates = values["american"] == ON_DATES
        if (
            on_dates if type(on_dates) is bool else on_dates.any()
        ) or not FEATURES.keys().isdisjoint(values):
            _check_features(values, bool(np.any(on_dates)))
            values = with_features(values)
        return cls(values, shape)

    @functools.cached_property
    def columns(self) -> dict[str, Array]:
        return {name: np.broadcast_to(value, self.rows) for name, value in self.values.items()}

    @property
    def any_american(self) -> bool:
        american = self.values["american"]
        return american > 0 if type(american) is float else bool((american > 0).any())

    def with_values(self, **values: Array) -> "Arguments":
        return Arguments(self.values | values, self.shape, self.places)

    def subset(self, rows: Array) -> "Arguments":
        return Arguments(select_rows(self.columns, rows), self.shape, rows)

    def require(self, constraints: Iterable[Constraint], remedy: str = "") -> None:
        for constraint in constraints:
            with np.errstate(all="ignore"):
                holds = np.asarray(constraint.holds(self.columns))
            if not holds.all():
                row = int(np.argmin(holds))
                raise self.error(row, rules.describe(constraint, self.columns, row) + remedy)

    def error(self, row: int, problem: str) -> InputError:
        row = row if self.places is None else int(self.places[row])
        return InputError(f"{_place(row, self.shape)}: {problem}.")

    def shaped(self, column: Array) -> Array:
        return column if len(self.shape) == 1 else column.reshape(self.shape)[()]


def read_with_terms(
    inputs: Mapping[str, Any],
    kind: Any,
    exercise: Any,
    read_exercise: WordReader = any_exercise_code,
) -> tuple[Arguments, Terms | None]:
    """The inputs may hold `cash_dividends`, curves, and `forward` for `spot` and `dividend`."""
    numbers = {k: v for k, v in inputs.items() if v is not None or k not in FEATURES}
    dividends = dividend_schedule(numbers.pop("cash_dividends", None))
    if on_forward := "forward" in numbers:
        if dividends or "spot" in numbers or "dividend" in numbers:
            raise InputError(
                "forward stands for spot, dividend and cash_dividends: give it or them, not both."
            )
        numbers |= {"spot": numbers.pop("forward"), "dividend": numbers["rate"]}
    curves = {name: numbers.pop(name) for name in RATES if isinstance(numbers[name], Curve)}
    arguments = Arguments.read(numbers, kind, exercise, read_exercise)
    if not (dividends or curves or on_forward):
        return arguments, None
    with np.errstate(all="ignore"):
        rates = {name: curve(arguments.columns["maturity"]) for name, curve in curves.items()}
    return arguments.with_values(**rates), Terms(dividends, on_forward=on_forward, **curves)


def check_names(inputs: Mapping[str, Any], required: Iterable[str], others: Iterable[str]) -> None:
    required = [*required]
    known = (*required, "forward", "cash_dividends", *FEATURES)
    for name in inputs:
        if name not in known:
            raise InputError(f"argument {name!r} is unknown: {suggest(name, (*known, *others))}")
    given = {*inputs, *(("spot", "dividend") if "forward" in inputs else ())}
    if missing := [name for name in required if name not in given]:
        raise InputError(f"{', '.join(missing)} must be given: there is no default.")


def _check_features(values: Mapping[str, Array], any_bermudan: bool) -> None:
    """A feature that no row can use was given by mistake. Some rows may well go without."""
    for name in ("barrier_type", "rebate", "monitoring"):
        if "barrier" not in values and np.any(np.nan_to_num(values.get(name, 0))):
            raise InputError(f"{name} is given without a barrier: give barrier too, or drop it.")
    if not any_bermudan and np.any(np.nan_to_num(values.get("exercise_dates", 0))):
        raise InputError("exercise_dates is for exercise='bermudan': give that too, or drop it.")
    if any_bermudan and "exercise_dates" not in values:
        raise InputError("exercise='bermudan' needs exercise_dates: give their number, such as 12.")


def _column(name: str, value: Any) -> Array:
    if name in WORD_READERS:
        return _words(value, WORD_READERS[name])
    return _numbers(name, value)


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    if array.size == math.prod(shape):
        return array if array.ndim == 1 else array.reshape(-1)
    return array.item() if array.size == 1 else np.broadcast_to(array, shape).reshape(-1)


def _numbers(name: str, value: Any) -> Array:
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
        numbers = np.empty(array.shape)
        for row, item in enumerate(array.ravel().tolist()):
            try:
                numbers.flat[row] = np.nan if name in FEATURES and is_blank(item) else float(item)
            except (TypeError, ValueError, OverflowError):
                place = _place(row, array.shape)
                raise InputError(f"{place}: {name}={item!r} must be a number.") from None
    return numbers if numbers.ndim else float(numbers)


def _words(value: Any, convert: WordReader) -> Array:
    if isinstance(value, str):
        with contextlib.suppress(InputError):
            return convert(value)
    array = np.asarray(value)
    words = array.reshape(-1)
    if words.dtype.kind not in "US":
        words = np.array(list(map(str, words.tolist())), dtype=str)
    codes, unread = np.zeros(array.size), np.ones(array.size, dtype=bool)
    # One pass for each distinct spelling, of which there are few.
    while unread.any():
        row = int(np.argmax(unread))
        try:
            code = convert(words[row].item())
        except InputError as error:
            raise InputError(f"{_place(row, array.shape)}: {error}.") from None
        same = words == words[row]
        codes += code * same
        unread &= ~same
    return codes.reshape(array.shape) if array.ndim else float(codes[0])
