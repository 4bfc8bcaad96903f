"""Conditions on a row's inputs. Python, the commands and the SavedModel all apply the same ones."""

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from vg_pinn.numerics.ops import Array, Columns, is_finite


@dataclass(frozen=True)
class Constraint:
    """A condition on the inputs in `names`.

    `holds` maps the inputs, as NumPy arrays or tensors, to whether each row meets it. A row that
    does not is described by its values of those inputs, and then `requirement`.

    >>> rule = Constraint(("sigma",), "must be greater than 0", lambda p: p["sigma"] > 0)
    >>> rule.holds({"sigma": 0.2})
    True
    """

    names: tuple[str, ...]
    requirement: str
    holds: Callable[[Columns], Array]


def finite(name: str) -> Constraint:
    return Constraint((name,), "must be a finite number", lambda c: is_finite(c[name]))


def positive(name: str) -> Constraint:
    return Constraint((name,), "must be greater than 0", lambda c: c[name] > 0)


def not_negative(name: str) -> Constraint:
    return Constraint((name,), "must be 0 or more", lambda c: c[name] >= 0)


def all_hold(constraints: Iterable[Constraint], columns: Columns) -> Array:
    return functools.reduce(operator.and_, (rule.holds(columns) for rule in constraints))
