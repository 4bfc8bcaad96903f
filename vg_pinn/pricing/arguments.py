"""Turning a caller's scalars, arrays and pandas columns into flat float64 columns."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.arrays import Array
from vg_pinn.config import EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.levy import Constraint
from vg_pinn.pricing import rules


def kind_sign(text: object) -> float:
    sign = rules.KIND_SIGNS.get(_word(text))
    if sign is None:
        raise InputError(f"kind={text!r} is unknown: give 'put' or 'call'")
    return sign


def exercise_code(text: object) -> float:
    code = rules.EXERCISE_CODES.get(_word(text))
    if code is None:
        raise InputError(f"exercise={text!r} is unknown: give 'european' or 'american'")
    return code


def _word(text: object) -> str:
    return (text.decode("latin-1") if isinstance(text, bytes) else str(text)).strip().lower()


def _place(row: int, shape: tuple[int, ...]) -> str:
    index = tuple(int(i) for i in np.unravel_index(row, shape)) if len(shape) > 1 else row
    return f"row {index}"


@dataclass(frozen=True)
class Arguments:
    """Rank-1 columns, `sign` and `american` among them, and the arguments' common shape."""

    columns: dict[str, Array]
    shape: tuple[int, ...]

    @classmethod
    def read(cls, numbers: Mapping[str, Any], kind: Any, exercise: Any = EUROPEAN) -> "Arguments":
        _check_same_index({**numbers, "kind": kind, "exercise": exercise})
        arrays = {name: _numbers(name, value) for name, value in numbers.items()}
        arrays["kind"] = _words(kind, kind_sign)
        arrays["exercise"] = _words(exercise, exercise_code)
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{k} {array.shape}" for k, array in arrays.items() if array.ndim)
            raise InputError(
                f"the shapes do not broadcast: {shapes}. Give equal lengths, or scalars."
            ) from None
        arrays["sign"], arrays["american"] = arrays.pop("kind"), arrays.pop("exercise")
        return cls({k: _flat(array, shape) for k, array in arrays.items()}, shape)

    def require(self, constraints: Iterable[Constraint], remedy: str = "") -> None:
        for constraint in constraints:
            with np.errstate(all="ignore"):
                holds = constraint.holds(self.columns)
            if not holds.all():
                row = int(np.argmin(holds))
                raise self.error(row, rules.describe(constraint, self.columns, row) + remedy)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{_place(row, self.shape)}: {problem}.")

    def shaped(self, column: Array) -> Array:
        return column.reshape(self.shape)[()]


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    return (array if array.size == math.prod(shape) else np.broadcast_to(array, shape)).reshape(-1)


def _check_same_index(arguments: Mapping[str, Any]) -> None:
    # pandas users expect alignment by label, and would not notice pairing by position.
    indexed = [(k, v.index) for k, v in arguments.items() if hasattr(v, "iloc") and len(v) > 1]
    for name, index in indexed[1:]:
        first_name, first = indexed[0]
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all():
            raise InputError(
                f"{first_name} and {name} have the same index labels in a different order, and "
                "rows are paired by position: reindex one, or pass .to_numpy()."
            )


def _numbers(name: str, value: Any) -> Array:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length: give a regular array.") from None
    if array.dtype.kind in "fiu":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "mMcb":
        unit = ", in years" if name == "maturity" else ""
        raise InputError(f"{name} has type {array.dtype}: give real numbers{unit}.")
    numbers = np.empty(array.size)
    for row, item in enumerate(array.ravel().tolist()):
        try:
            numbers[row] = float(item)
        except (TypeError, ValueError, OverflowError):
            place = _place(row, array.shape)
            raise InputError(f"{place}: {name}={item!r} must be a number.") from None
    return numbers.reshape(array.shape)


def _words(value: Any, convert: Callable[[object], float]) -> Array:
    if isinstance(value, str):
        with contextlib.suppress(InputError):
            return np.array(convert(value))
    array = np.asarray(value)
    words, codes = array.reshape(-1), np.full(array.size, np.nan)
    if words.dtype.kind == "O":
        words = words.astype(str)
    # One pass for each distinct spelling, of which there are few.
    while (unread := np.isnan(codes)).any():
        row = int(np.argmax(unread))
        try:
            code = convert(words[row].item())
        except InputError as error:
            raise InputError(f"{_place(row, array.shape)}: {error}.") from None
        codes = np.where(words == words[row], code, codes)
    return codes.reshape(array.shape)
