"""A book's columns for barriers, digitals and Bermudans, and refusing those not understood."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from vg_pinn.contracts.exercise import BERMUDAN
from vg_pinn.contracts.features import is_blank
from vg_pinn.errors import InputError
from vg_pinn.market.columns import ranked
from vg_pinn.tables.cells import shown
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import is_number

FEATURE_NAMES = ranked(
    {
        "payoff": "payoff payofftype",
        "barrier": "barrier barrierlevel barrierprice",
        "barrier_type": "barriertype barrierkind",
        "rebate": "rebate barrierrebate",
        "monitoring": "monitoring monitoringdates barriermonitoring",
        "exercise_dates": "exercisedates",
    }
)
# In a title, with its words joined by spaces.
_BARRIER_TITLE = re.compile(r"barri|knock|\b(ko|ki|trigger|touch|(up|down) ?(and )?(out|in))\b")
# Beside a barrier.
_TERMS_TITLE = re.compile("monitor|rebate|observation|fixing")
# In a cell of any column.
_EXOTIC_CELL = re.compile(
    r"\b((up|down)[-_ &]*(and[-_ ]*)?(out|in)|knock[-_ ]?(out|in)|(one|no)[-_ ]touch|"
    r"(cash|asset)[-_ ]or[-_ ]nothing)\b|"
    rf"^(barrier|digital|binary|{BERMUDAN})( (call|put|option))?$"
)
_NOTHING = frozenset({"no", "false", "n", "n/a", "na", "-", "0", "0.0"})
_LONGEST_CELL = 60


def is_amounts(cells: Iterable[str]) -> bool:
    """A column called payoff may well hold what the options are worth."""
    return all(is_number(cell) or is_blank(cell) for cell in cells)


def refuse_unread_exotics(
    header: Sequence[str],
    used: Collection[int],
    has: Callable[[str], bool],
    cells: Callable[[int], Iterable[str]],
) -> None:
    """A contract's terms in a column that is not read would be priced as a vanilla's."""
    described = has("barrier") or has("payoff") or has("exercise_dates")
    for place, title in enumerate(header):
        if place in used:
            continue
        words = " ".join(words_of(title))
        titled = _BARRIER_TITLE.search(words) or (has("barrier") and _TERMS_TITLE.search(words))
        if not titled and described:
            continue
        for cell in cells(place):
            word = cell[: _LONGEST_CELL + 1].strip().lower()
            says = titled and not is_blank(word) and word not in _NOTHING
            if says or (len(word) <= _LONGEST_CELL and _EXOTIC_CELL.search(word)):
                raise InputError(
                    f"column {shown(title)} holds {shown(cell)}, which looks like a barrier or "
                    "another exotic term, but is not understood: map it with --column barrier=, "
                    "monitoring= or the like; or rename or remove it."
                )
