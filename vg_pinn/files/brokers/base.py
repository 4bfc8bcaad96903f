"""What a broker's description may say."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Titles, signatures and symbols are written as a `Vendor`'s are. Patterns ignore case."""

    name: str
    signature: str = ""
    # By role, besides the usual ones: the `symbol`; the `type` of instrument; its `price`, which of
    # a share is the spot; the position's `value`, which of cash is the amount; the `currency`; the
    # `quote_date`; and the level of `detail`.
    titles: Mapping[str, str] = field(default_factory=dict)
    # Of its listed options. One may lack the root, and have the contract's `size`.
    symbols: tuple[str, ...] = ()
    # Patterns for the symbol of cash; of a line that is no position; and of a share, with its root.
    cash: str = r"(usd )?cash"
    no_position: str = r"(.* )?(sub)?totals?\b.*"
    share: str = r"(?P<root>[A-Z]{1,6}(?:[./ -][A-Z]{1,2})?)"
    # A pattern for a line above or below the table, with the group quote_date.
    dated: str = ""
    # Whether an underlying's name stands on a line of its own, above the positions in it.
    is_grouped: bool = False
    date_order: str | None = "mdy"
