"""What a vendor's description may say."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Vendor:
    """Titles are written in lower case, with everything but letters and digits removed.

    `titles` and `symbols` are understood in any file. The rest applies to a file that is
    recognised: by one of its `symbols`, by all the titles of its `signature`, or by `banner`.
    """

    name: str
    # By role, separated by spaces. The roles are those of `chains.layout.ROLES`.
    titles: Mapping[str, str] = field(default_factory=dict)
    # Patterns with the groups root, year, month, day, kind and strike. The month may be a name;
    # in its place and the kind's, `letter` runs from A to L for calls and M to X for puts; and
    # `thousandths` may stand for the strike.
    symbols: tuple[str, ...] = ()
    # Whether those are symbols of options that are listed in the United States.
    is_american_listing: bool = False
    # Several signatures are separated by bars.
    signature: str = ""
    # A pattern for a line above the header. It may have the groups quote_date and spot.
    banner: str = ""
    # A pattern for a line between the rows. It may have the groups expiry, days, rate (in per
    # cent), forward, size (of a contract) and morning (which marks settlement at the open).
    heading: str = ""
    date_order: str | None = None
    # Whether, where calls and puts share a row, the calls are on the left.
    calls_first: bool = False
    # The roles whose columns are in per cent without saying so.
    in_per_cent: tuple[str, ...] = ()
    # What the strike column may have been multiplied by. Prices confirm it.
    strike_factor: int = 1
    # And its symbols' strikes, where another vendor writes the same symbols in such a unit.
    symbol_factor: int = 1
    # Whether an option that did not trade is settled at a model's price, not at the market's.
    settles_by_model: bool = False
    # Whether its options on stocks are European too.
    all_european: bool = False
    # If options expire at this time of day, they trade on every day of the week, in that zone.
    expiry_time: str | None = None
