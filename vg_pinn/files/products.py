"""Finding the rows of a table that are some other product than an option that we price."""

import re
from collections.abc import Sequence

from vg_pinn.files.words import EXERCISE, KIND, is_label
from vg_pinn.tables.cells import is_missing

# A longer cell is prose, in which a product's name may mean anything.
LONGEST_CELL = 60
# Wherever these stand in a cell, they name a product.
_EXOTIC = (
    r"auto[-_ ]?call|look[-_ ]?back|cliquet|swaption|\bquanto\b|\b(worst|best)[-_ ]of\b"
    r"|\b(var|variance|vol|volatility)[-_ ]?swap|\b(forward|fwd)[-_ ]?start|range[-_ ]accrual"
    r"|\b(ac|de)cumulator|reverse[-_ ]convertible|\btar[fn]\b"
    r"|\b(asian|average|averaging|basket|chooser|compound|rainbow|parisian|shout)"
    r"[-_ ]*(call|put|option|price|rate|strike|arithmetic|geometric)s?\b"
    r"|\b(arithmetic|geometric)[-_ ](asian|average)"
    # These do so only alone: Asian Paints is a company.
    r"|^\s*(asian|chooser|rainbow|parisian|exotic|caplet|floorlet)\s*$"
)
# These may also say what an option is on, so they count only in a column that names options too.
_LINEAR = r"^\s*(futures?|fut|forwards?|fwd|swaps?|bonds?|cfd|warrants?|cap|floor)\s*$"
_VANILLA = r"^\s*(plain[-_ ]?)?vanilla([-_ ](option|call|put))?\s*$"
_OPTION = re.compile(r"\b(opt|options?|vanilla|call|put|european|american|listed|otc)\b")
# The book's own columns are checked for these.
_OWN_TERMS = re.compile(r"barrier|digital|binary|bermudan|knock|nothing|touch|double|\b(up|down)\b")
# Cells that say no more than a word of `payoff` does, by the words that they agree with.
_PAYOFF_NAMES = {
    "asian": r"(arithmetic )?(asian|average (price|rate))( arithmetic)?",
    "geometric-asian": r"(geometric )?(asian|average (price|rate))( geometric)?",
    "forward-start": r"(forward|fwd) ?start(ing)?",
    "variance": r"var(iance)? ?swap",
}
# A code for a type of instrument, which is no underlying's name.
INSTRUMENT_CODE = re.compile(r"\s*(options?|futures?|(opt|fut)(idx|stk|cur|com|fut)?)\s*", re.I)
# For polars too. A column that this finds nothing in holds no other product.
TELLTALE = f"(?i){_EXOTIC}|{_LINEAR}|{_VANILLA}"


def payoffs_named(cell: str) -> list[str]:
    """The words of `payoff` that price the product that a cell names."""
    text = re.sub("[-_ ]+", " ", cell.strip().lower())
    names = _PAYOFF_NAMES.items()
    return [word for word, name in names if re.fullmatch(f"({name})( (call|put|option))?", text)]


def other_products(title: str, cells: Sequence[str]) -> set[str]:
    """Those of a column's distinct cells that name another product.

    In a column where some rows say "vanilla", any word that is not understood does.
    """
    if is_label(title):
        return set()
    texts = {
        cell: cell.strip().lower().replace("_", " ")
        for cell in cells
        if not is_missing(cell) and len(cell.strip()) <= LONGEST_CELL
    }
    found = {cell for cell, text in texts.items() if re.search(_EXOTIC, text)}
    if any(re.search(_VANILLA, text) for text in texts.values()):
        return found | {
            cell
            for cell, text in texts.items()
            if not (_OPTION.search(text) or _OWN_TERMS.search(text))
            and KIND.value(text) is None
            and EXERCISE.value(text) is None
        }
    if any(map(_OPTION.search, texts.values())) or re.search("product|payoff", title.lower()):
        found |= {cell for cell, text in texts.items() if re.search(_LINEAR, text)}
    return found
