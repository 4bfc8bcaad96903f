"""Chains whose titles mislead, exchanges' daily files, JSON, matrices, and times of expiry."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.files.test_faults import TODAY, control, quotes
from tests.helpers import DATA
from vg_pinn.calibration.api import make_facts
from vg_pinn.files.chains.reading import read_chain
from vg_pinn.tables.table import Reading

DAYS = [36, 100, 191]


def read(source, **facts):
    return read_chain(source, make_facts(facts, Reading()), Reading())


def days(chain):
    return np.unique(365 * chain.quotes["maturity"]).tolist()


def plain():
    return control()[["expiry", "strike", "bid", "ask"]].assign(kind=kinds(), date=TODAY)


def kinds():
    return np.where(read(control()).quotes["sign"] > 0, "put", "call")


def symbols(form, scale=1):
    rows = zip(pd.to_datetime(control().expiry), kinds(), scale * control().strike, strict=True)
    return [form.format(date, kind[0].upper(), strike) for date, kind, strike in rows]


def assert_same(chain):
    expected = read(plain()).quotes
    for name in ("maturity", "strike", "sign", "bid", "ask"):
        np.testing.assert_allclose(chain.quotes[name], expected[name], err_msg=name)


@pytest.mark.parametrize(
    "extra",
    [
        {"bid_amount": 7, "ask_amount": 9},
        {"Bid %": 3, "min_price": 0.01, "Day Close": 2},
        {"CP": 1, "style": "weekly"},
        {"price": 80.0},
        {"dte": 7},
        {"creation_timestamp": 1.7e12},
    ],
    ids=str,
)
def test_a_misleading_column_changes_nothing(extra):
    assert_same(read(pd.concat([pd.DataFrame(extra, index=plain().index), plain()], axis=1)))


def test_of_two_bids_the_one_near_the_mark_is_taken():
    frame = plain().rename(columns={"bid": "bestbid", "ask": "bestask"})
    frame = frame.assign(mark=lambda f: (f.bestbid + f.bestask) / 2, bid=300, ask=200)
    assert_same(read(frame))


def test_a_listing_time_is_no_quote_time():
    names = symbols("ETH-{0:%d%b%y}-{2:g}-{1}")
    listed = 1.73e12 + 3e8 * np.arange(len(names)) % 5e9
    frame = plain()[["bid", "ask"]].assign(instrument_name=names, creation_timestamp=listed)
    with pytest.raises(ValueError, match="no quote date"):
        read(frame)
    assert days(read(frame.assign(timestamp=f"{TODAY}T08:00Z"))) == pytest.approx(DAYS)


@pytest.mark.parametrize("per_day", [1, 1 / 7, 12 / 365, 24])
def test_the_expiries_show_the_unit_of_the_time_left(per_day):
    assert_same(read(plain().drop(columns="date").assign(T=control().days * per_day)))


def test_kind_and_exercise_under_any_title():
    chain = read(plain().rename(columns={"kind": "x1"}).assign(x2="American", x3="Vanilla"))
    assert_same(chain)
    assert (chain.quotes["american"] == 1).all()
    assert "columns not read: 'x3'." in chain.notes


def test_other_products_are_left_out():
    others = plain().assign(Product="Asian", bid=0.01, ask=0.02)
    assert_same(read(pd.concat([plain().assign(Product="Vanilla"), others])))


@pytest.mark.parametrize(
    ("form", "scale"),
    [("QZX {:%y%m%d}{}{:g}", 1), ("QZX {:%y%m%d}{}{:.0f}", 1000), (".QZX{:%y%m%d}{}{:g}", 1)],
)
@pytest.mark.parametrize("level", [1, 100])
def test_tradestations_symbols_are_not_optionmetrics(form, scale, level):
    frame = (plain()[["bid", "ask"]] * level).assign(symbol=symbols(form, scale * level))
    chain = read(frame, quote_date=TODAY)
    np.testing.assert_allclose(chain.quotes["strike"], level * plain().strike)


def test_a_close_counts_only_if_the_option_traded():
    frame = plain().drop(columns=["bid", "ask"]).assign(close=control().ask)
    idle = frame.index % 3 == 0
    for evidence in (
        {"volume": np.where(idle, "-", "12")},
        {"lastTradeDate": np.where(idle, "2025-02-03", TODAY)},
    ):
        assert read(frame.assign(**evidence)).dropped["not traded"] == idle.sum()
    settled = read(frame.assign(close=frame.close + idle, volume=1 - idle, settle=frame.close))
    np.testing.assert_allclose(settled.quotes["bid"], frame.close)


def test_a_sides_own_column_beats_a_shared_one():
    columns = {"Volume": [0, 0], "strike": [75, 85], "days": [30, 30]}
    columns |= {
        "Call Close": [6, 1],
        "Call Volume": [5, 5],
        "Put Close": [1, 6],
        "Put Volume": [5, 0],
    }
    assert read(columns).dropped["not traded"] == 1


def test_the_files_own_futures_give_the_forwards():
    chain = read(DATA / "downloads" / "bhavcopy.csv", underlying="QZX")
    forwards = np.where(chain.quotes["expiry"] == "2025-04-17", 80.24, np.nan)
    np.testing.assert_allclose(chain.quotes["forward"], forwards)
    assert chain.all_european


@pytest.mark.parametrize(
    ("columns", "facts", "hours"),
    [
        ({"root": "SPX"}, {}, 9 * 24 - 6.5),
        ({"root": "SPX", "date": f"{TODAY} 10:00"}, {}, 9 * 24 - 0.5),
        ({"root": "SPXW"}, {}, 9 * 24),
        ({"root": "SPX", "expiry": "2025-03-19"}, {}, 7 * 24),
        ({"root": "BTC", "expiry": "2025-03-22"}, {}, 10 * 24),
        ({"expiry": "2025-03-15"}, {}, 3 * 24),
        ({"expiry": "2012-03-17", "date": "2012-03-12"}, {}, 4 * 24),
        ({"expiry": "2025-03-13T00:00Z", "date": f"{TODAY} 10:00"}, {"expiry_time": "16:00"}, 30),
    ],
    ids=str,
)
def test_when_options_expire(columns, facts, hours):
    frame = quotes([0.02]).drop(columns="years").assign(expiry="2025-03-21", date=TODAY)
    assert days(read(frame.assign(**columns), **facts)) == pytest.approx([hours / 24])


def test_an_expiry_time_leaves_the_morning_series_at_the_open():
    frame = quotes([0.02]).drop(columns="years").assign(expiry="2025-03-21", date=f"{TODAY} 10:00")
    chain = read(pd.concat([frame.assign(root=r) for r in ("SPX", "SPXW")]), expiry_time="16:00")
    assert days(chain) == pytest.approx([9 - 0.5 / 24, 9.25])


def test_json_by_expiry_and_strike(tmp_path):
    document = {"symbol": "QZX", "underlyingPrice": 80, "callExpDateMap": {}, "putExpDateMap": {}}
    for row in plain().to_dict("records"):
        by_strike = document[row["kind"] + "ExpDateMap"].setdefault(row["expiry"] + ":36", {})
        by_strike[str(row["strike"])] = [
            {k: row[k] for k in ("strike", "bid", "ask")}
            | {"putCall": row["kind"].upper(), "quoteTimeInLong": 1741809600000}
        ]
    (path := tmp_path / "chain.json").write_text(json.dumps(document | {"interestRate": 0.1}))
    chain = read(path)
    assert chain.quotes["rate"] == pytest.approx(0.001)
    assert (days(chain), chain.spot, chain.root) == (pytest.approx(DAYS), 80, "QZX")
    assert chain.quotes["bid"] @ chain.quotes["sign"] == pytest.approx(
        plain().bid @ np.where(kinds() == "put", 1, -1)
    )


MARKET = {"spot": 80, "rate": 0.03, "dividend": 0, "quote_date": TODAY}


@pytest.mark.parametrize(
    "text",
    [
        "strike,2025-09-10,2026-03-12\n72,0.25,0.24\n80,0.2,0.21\n88,0.18,0.19\n",
        "Moneyness,182d,1Y\n0.9,25,24\n1,20,21\n1.1,18,19\n",
        "Title\n\nExpiry,90%,ATM,110%\n182D,25%,20%,18%\n12M,24%,21%,19%\n",
        ",90,100,110\n2025-09-10,25,20,18\n2026-03-12,24,21,19\n",
        "Days \\ Strike;72;80;88\n182;0,25;0,2;0,18\n365;0,24;0,21;0,19\n",
    ],
)
def test_forms_of_a_matrix(tmp_path, text):
    (path := tmp_path / "matrix.csv").write_text(text)
    rows = {"days": [182] * 3 + [365] * 3, "strike": [72, 80, 88] * 2}
    expected = read(rows | {"iv": [0.25, 0.2, 0.18, 0.24, 0.21, 0.19]}, **MARKET).quotes
    q = read(path, **MARKET).quotes
    order = np.lexsort((q["strike"].round(6), q["maturity"]))
    for name in ("maturity", "strike", "bid"):
        np.testing.assert_allclose(q[name][order], expected[name])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",80,90,100\n1M,25,20,18\n1Y,24,21,19\n", "strikes or moneyness"),
        ("Tenor,25D Put,ATM,25D Call\n1M,25,20,18\n", "by delta"),
        ("strike,1M,1Y\n70,10.4,13\n80,1.8,7\n90,0.1,3\n", "seems to hold prices"),
        ("strike,30,60,90\n70,25,24,23\n80,20,21,22\n", "as in 30d"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, message):
    (path := tmp_path / "matrix.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(path, **MARKET)
