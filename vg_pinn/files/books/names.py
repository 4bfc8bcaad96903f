"""The roles that a book's columns can have, and the titles that suggest each."""

import functools
import re
from collections.abc import Collection, Sequence

from vg_pinn.contracts.keywords import Holds
from vg_pinn.contracts.kinds import KEYWORDS
from vg_pinn.files.columns import COMMON_NAMES, OTHER, PRICE, RATIO, TIME, find_column, ranked
from vg_pinn.files.listings import family, underlying_name
from vg_pinn.files.symbols import read_symbol
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import is_number

DATES = ("expiry", "quote_date")
WORDS = ("kind", "exercise")
# What a risk report reads besides.
POSITION = ("quantity", "multiplier")
EXTRAS = ("forward", "underlying", *POSITION, "side", "symbol")
UNDERLYING_TITLES = "underlying underlyingsymbol underlyingticker underlier ticker root symbol"
# These are looked for only when they are wanted.
EXTRA_NAMES = ranked(
    {
        "forward": "forward forwardprice fwd futuresprice futureprice",
        "underlying": UNDERLYING_TITLES,
        "quantity": "quantity qty position pos contracts",
        "multiplier": "multiplier contractsize contractmultiplier mult",
        "side": "side buysell longshort direction",
    }
)
# These too, and they never take the column of a model's parameter.
CURRENCY_NAMES = ranked({"currency": "currency currencyprimary ccy curr"})
MARK_NAMES = ranked(
    {
        "mark": "mark markprice mid midprice marketprice optionprice lastprice last closeprice "
        "close price",
        "bid": "bid bidprice",
        "ask": "ask askprice",
    }
)
# From this rank on, a mark's title is that of a trade, which may be older than the quotes.
FIRST_TRADE = MARK_NAMES["lastprice"][1]
_BOOK_NAMES = {
    "spot": "underlyingprice underlyingvalue underlyinglast underlyinglastprice undprice",
}
_FEATURE_NAMES = {name: f"{name.replace('_', '')} {own.titles}" for name, own in KEYWORDS.items()}
_MEASURES = {Holds.PRICE: PRICE, Holds.TIME: TIME, Holds.TIMES: TIME}
# As good as the input's own name. Any other title gives way to a flag.
_SYNONYMS = ("expiration", "expirydate", "expirationdate", "maturitydate")
# No listed option runs longer, in years.
LONGEST_BARE_MATURITY = 50


def measure_of(role: str, parameters: Collection[str] = ()) -> str:
    if role in parameters:
        return RATIO
    if role in KEYWORDS:
        return _MEASURES.get(KEYWORDS[role].holds, OTHER)
    if role in (*DATES, *WORDS, *POSITION, "side"):
        return OTHER
    if role in ("spot", "forward", "strike", "amount", "mark", "bid", "ask"):
        return PRICE
    return TIME if role == "maturity" else RATIO


@functools.cache
def input_names(numbers: tuple[str, ...]) -> dict[str, tuple[str, int]]:
    """By title, the role and the rank. `numbers` are the model's numeric inputs."""
    # Under Black-Scholes alone is a column of volatilities the model's sigma.
    volatility = {"sigma": "sigma volatility vol"} if numbers[5:] == ("sigma",) else {}
    own = {"".join(words_of(name)): (name, 0) for name in numbers}
    return (
        ranked(COMMON_NAMES, _BOOK_NAMES, volatility, _FEATURE_NAMES)
        | own
        | dict.fromkeys(_SYNONYMS, ("expiry", 0))
    )


def named_spots(text: str) -> dict[str, str]:
    """Of a flag such as --spot AAPL=230,MSFT=410. It is empty for one spot."""
    pairs = re.findall(r"([^=,; ]+) *= *(.*?) *(?=[,; ]+[^=,; ]+ *=|$)", text[:100_000])
    return {family(name.upper()): value for name, value in pairs}


def name_in(cell: str) -> str:
    """The underlying that a cell names, by itself or in the symbol of an option."""
    symbol = read_symbol(cell)
    return family(underlying_name(symbol.root if symbol else cell[:100]))


def header_score(numbers: tuple[str, ...], cells: Sequence[str]) -> int:
    found = (find_column(cell, 0, input_names(numbers)) for cell in cells if not is_number(cell))
    # A kind column holds "c" and "p", and a row's text may be any letter.
    return len({c.role for c in found if c and (c.rank == 0 or len(c.title.strip()) > 1)})
