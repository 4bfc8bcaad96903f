"""One small made-up chain, written the way each vendor writes theirs."""

import datetime

import numpy as np
import pytest

from vg_pinn.files.chains.chain import Facts
from vg_pinn.files.chains.reading import read_chain
from vg_pinn.files.symbols import read_symbol
from vg_pinn.tables.dates import Moment
from vg_pinn.tables.table import Reading

TODAY, EXPIRY = datetime.date(2026, 12, 18).toordinal(), datetime.date(2027, 3, 19).toordinal()
# Strike, and the call's and the put's bid and ask. The spot is 2000.
ROWS = [
    (1600, 420, 424, 8, 9),
    (1800, 250, 252, 40, 41),
    (2000, 110, 112, 95, 97),
    (2400, 9, 10, 390, 394),
]
STACKED = [(k, "C", cb, ca) for k, cb, ca, _, _ in ROWS] + [
    (k, "P", pb, pa) for k, _, _, pb, pa in ROWS
]


def side_by_side(template):
    return "".join(
        template.format(k=k, cb=cb, ca=ca, pb=pb, pa=pa) + "\n" for k, cb, ca, pb, pa in ROWS
    )


def stacked(template, rows=STACKED):
    def fields(k, t, b, a):
        word = {"C": "Call", "P": "Put"}[t]
        return {
            "k": k,
            "t": t,
            "b": b,
            "a": a,
            "word": word,
            "off": k / 2000 - 1,
            "cb": b / 2010,
            "ca": a / 2010,
        }

    return "".join(template.format(**fields(*row)) + "\n" for row in rows)


LAYOUTS = {
    "cboe": (
        ",,,\nMade-up Index,Last: 2000.00,Change: -1.5,\n"
        '"Date: December 20, 2026, 3:11 AM EST",Bid: 1990,\n'
        "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Volume,Strike,"
        "Puts,Last Sale,Net,Bid,Ask,Volume\n"
        + side_by_side(
            "Fri Mar 19 2027,SPXW270319C0{k}000,0,0,{cb},{ca},0,{k}.00,"
            "SPXW270319P0{k}000,0,0,{pb},{pa},0"
        ),
        {},
    ),
    "older cboe": (
        "ABC (MADE-UP INDEX),2000.00,+2.17,\nDec 18 2026 @ 11:12 ET,Bid,1999,Ask,2001,\n"
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\n"
        + side_by_side(
            "27 Mar {k}.00 (ABC2720C{k}-E),0.0,0.0,{cb},{ca},0,0,"
            "27 Mar {k}.00 (ABC2720O{k}-E),0,0,{pb},{pa},0,0,"
        ),
        {},
    ),
    "deribit": (
        ",estimated_delivery_price,creation_timestamp,underlying_price,ask_price,bid_price,instrument_name\n"
        + stacked("0,2000,1797580800000,2010,{ca},{cb},ETH-19MAR27-{k}-{t}"),
        {},
    ),
    "barchart": (
        "Symbol,Strike,Last,% From Last,Bid,Midpoint,Ask,%Chg,IV,Type,DTE,Exp Date,Time\n"
        + stacked(
            "ABC|20270319|{k}.00{t},{k},0,{off:+.2%},{b},0,{a},unch,25.39%,{word},91,03/19/27,N/A"
        )
        + '"Downloaded on 12-18-2026"\n',
        {},
    ),
    "yfinance": (
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney\n"
        + stacked("0,ABC270319{t}0{k}000,2026-12-18 19:59:01+00:00,{k}.0,1.0,{b},{a},0.3,True"),
        {"spot": 2000},
    ),
    "nasdaq": (
        "expirygroup,expiryDate,c_Last,c_Bid,c_Ask,c_colour,strike,p_Last,p_Bid,p_Ask,p_colour\n"
        '"March 19, 2027",,,,,False,,,,,False\n'
        + side_by_side(",Mar 19,--,{cb},{ca},True,{k}.00,--,{pb},{pa},False"),
        {"spot": 2000, "quote_date": TODAY},
    ),
    "older nasdaq": (
        "Calls,Last,Bid,Ask,Root,Strike,Puts,Last,Bid,Ask\n"
        + side_by_side('"Mar 19, 2027",,{cb},{ca},ABC,{k},"Mar 19, 2027",,{pb},{pa}'),
        {"spot": 2000, "quote_date": TODAY},
    ),
    "nse": (
        "CALLS,,PUTS\n,OI,LTP,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,LTP,OI,\n"
        + side_by_side(
            ',"1,72,550",-,750,{cb}.00,{ca}.00,150,"{k:,}.00",75,{pb}.00,{pa}.00,75,-,-,'
        ),
        {"spot": 2000, "quote_date": TODAY, "expiry": EXPIRY},
    ),
    "puts first": (
        "Spot: 2000\nExpiry 2027-03-19 as of 2026-12-18\nbid;ask;strike;bid;ask\n"
        + side_by_side("{pb},0;{pa},0;{k};{cb},0;{ca},0"),
        {},
    ),
    "blocks": (
        "Calls\nStrike,Expiry,Bid,Ask\n"
        + stacked("{k},19.03.2027,{b},{a}", STACKED[:4])
        + "\nPuts\nStrike,Expiry,Bid,Ask\n"
        + stacked("{k},19.03.2027,{b},{a}", STACKED[4:]),
        {"spot": 2000, "quote_date": TODAY},
    ),
}
PLAIN = "strike,expiry,kind,price\n" + stacked("{k},2027-03-19,{word},{b}")


@pytest.fixture
def read(tmp_path):
    def run(text, **facts):
        (tmp_path / "chain.csv").write_text(text)
        dates = {k: Moment(facts[k]) for k in ("quote_date", "expiry") if k in facts}
        return read_chain(tmp_path / "chain.csv", Facts(**facts | dates), Reading())

    return run


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_quotes(read, layout):
    text, facts = LAYOUTS[layout]
    chain = read(text, **facts)
    q = chain.quotes
    found = sorted(zip(q["sign"], q["strike"], q["bid"], q["ask"], strict=True))
    np.testing.assert_allclose(found, [(1 if t == "P" else -1, k, b, a) for k, t, b, a in STACKED])
    np.testing.assert_allclose(q["maturity"], 91 / 365)
    assert (chain.spot, str(Moment(chain.quote_date.day)), dict(chain.dropped)) == (
        2000,
        "2026-12-18",
        {},
    )


@pytest.mark.parametrize(
    ("layout", "note"),
    [
        ("cboe", "2026-12-20 is a Sunday"),
        ("older cboe", "expire on a Saturday"),
        ("deribit", "in units of the underlying"),
        ("barchart", "taking 2000 for the spot"),
        ("yfinance", "the latest trade's date"),
    ],
)
def test_what_is_assumed_is_said(read, layout, note):
    text, facts = LAYOUTS[layout]
    assert note in " ".join(read(text, **facts).notes)


def test_a_column_that_disagrees_with_the_symbol_wins_and_is_noted(read):
    chain = read(LAYOUTS["cboe"][0].replace("Fri Mar 19", "Thu Mar 18"))
    np.testing.assert_allclose(chain.quotes["maturity"], 90 / 365)
    assert "the symbol and the expiry column disagree in 8 quotes" in " ".join(chain.notes)


def test_plain_tables_and_calls_only(read):
    chain = read(PLAIN, quote_date=TODAY)
    assert not chain.has_spreads
    assert chain.quotes["ask"].tolist() == [row[2] for row in STACKED]
    calls = read("strike,days,price\n" + stacked("{k},91,{b}", STACKED[:4]))
    assert set(calls.quotes["sign"]) == {-1}
    assert "calls are assumed" in calls.notes[0]


def test_flags_override_and_choose(read):
    chain = read(LAYOUTS["cboe"][0], spot=1999, quote_date=TODAY - 1, expiry=EXPIRY + 7)
    assert (chain.spot, chain.quotes["maturity"][0]) == (1999, 99 / 365)
    two = PLAIN + stacked("{k},2027-06-18,{word},{b}")
    assert read(two, quote_date=TODAY, expiry=EXPIRY).dropped == {"other expiry": 8}


def test_a_bad_cell_loses_one_quote_and_is_named(read):
    chain = read(PLAIN.replace(",250", ",25o"), quote_date=TODAY)
    assert chain.dropped == {"unreadable": 1}
    assert "line 3, column price: '25o' is not a number" in chain.notes[0]


@pytest.mark.parametrize(
    ("text", "facts", "message"),
    [
        (PLAIN, {}, "--quote-date"),
        (LAYOUTS["nse"][0], {"quote_date": TODAY}, "--expiry"),
        (PLAIN, {"quote_date": TODAY, "rate": 5}, "--rate 5%"),
        (PLAIN.replace("2027-03-19", "02/03/2027"), {"quote_date": TODAY}, "--date-order"),
        (PLAIN.replace("kind", "desk"), {"quote_date": TODAY}, "column named kind"),
        ("instrument,days,bid,ask\n" + stacked("ETH-19MAR27-{k}-{t},91,{cb},{ca}"), {}, "--spot"),
        ("a,b\n1,2\n", {}, "no header"),
    ],
)
def test_a_missing_fact_names_its_remedy(read, text, facts, message):
    with pytest.raises(ValueError, match=message):
        read(text, **facts)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("BRK.B 270319P00012500", ("2027-03-19", 1, 12.5)),
        ("XRP_USDC-9JAN27-0d625-C", ("2027-01-09", -1, 0.625)),
        ("XYZ1250417C00060000", ("2025-04-17", -1, 60)),
        ("SPXW 250417P5000000", ("2025-04-17", 1, 5000)),
        ("SPX US 12/19/25 P4500.5 Index", ("2025-12-19", 1, 4500.5)),
        ("13 Dec 125.00 (IBM1327X125-4)", ("2013-12-27", 1, 125)),
    ],
)
def test_symbols(text, expected):
    symbol = read_symbol(text)
    assert (str(Moment(symbol.expiry)), symbol.sign, symbol.strike) == expected
