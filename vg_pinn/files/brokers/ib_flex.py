"""Interactive Brokers' open positions: a Flex query, or that section of an activity statement."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="Interactive Brokers Flex",
    signature="assetclass symbol markprice | assetclass symbol positionvalue | "
    "datadiscriminator symbol mult costprice",
    titles={
        "type": "assetclass assetcategory",
        "price": "markprice closeprice",
        "value": "positionvalue value",
        "currency": "currencyprimary",
        "quote_date": "reportdate",
        "detail": "levelofdetail datadiscriminator",
    },
    # XYZ 17APR25 62.5 C
    symbols=(
        r"(?P<root>[A-Z][A-Z0-9.]{0,5}) (?P<day>\d\d)(?P<month>[A-Z]{3})(?P<year>\d\d) "
        r"(?P<strike>\d+(?:\.\d+)?) (?P<kind>[CP])",
    ),
    dated=r"Period\t(?:.* - )?(?P<quote_date>[A-Z]+ \d+, \d{4})",
    date_order=None,
)
