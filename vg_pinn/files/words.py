"""Words that files use and the pricer's own arguments do not."""

from collections.abc import Callable

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_code
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS

_SHORT = dict.fromkeys(("e", "eu", "eur", "euro"), EUROPEAN) | dict.fromkeys(
    ("a", "am", "amer"), AMERICAN
)


def exercise_cell(text: str, code: Callable[[object], float] = exercise_code) -> float:
    return code(_SHORT.get(text.strip().lower(), text[:MAX_VALUE_CHARACTERS]))
