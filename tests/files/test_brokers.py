"""Made-up positions in brokers' layouts; shares and cash in any book; and spots by name."""

import numpy as np
import pytest

from tests.helpers import black_scholes, shipped

MODEL = ("--model=bs", "--sigma=0.2", "--rate=0.03", "--dividend=0")
TODAY = "--quote-date=2025-03-12"
GRID = ("--json", "--spot-shocks", "10%", "10%", "1", "--shocks", "0", "0", "1")
# Each holds 300 shares at 80, 1,200 in cash, and 3 sold calls at 84.5 for 17 April.
STATEMENTS = {
    "Fidelity": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
A0,Sample,CASHX**,SWEEP FUND,,,$1000.00,Cash,
A0,Sample,QZX,QUARTZ WORKS,300,$80.00,$24000.00,Cash,
A0,Sample, -QZX250417C84.5,QZX APR 17 2025 $84.5 CALL,-3,$0.43,-$129.00,Margin,
A0,Sample,Pending Activity,,,,$200.00,,

"Made up, like all the rest."

"Date downloaded Mar-12-2025 4:05 p.m ET"
""",
    "Schwab": """\
"Positions for account Sample ...000 as of 04:05 PM ET, 2025/03/12"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"QZX","QUARTZ WORKS","300","$80.00","$24,000.00","Equity",
"Account Total","--","--","--","$24,000.00","--",

"Other ...001"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"QZX 04/17/2025 84.50 C","CALL QUARTZ WORKS $84.5","-3","$0.43","-$129.00","Option",
"Cash & Cash Investments","--","--","--","$1,200.00","Cash and Money Market",
"Account Total","--","--","--","$1,071.00","--",
""",
    "Interactive Brokers Flex": """\
CurrencyPrimary,AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,ReportDate,\
Quantity,MarkPrice,Side,LevelOfDetail
USD,STK,QZX,,1,,,,20250312,300,80,Long,SUMMARY
USD,STK,QZX,,1,,,,20250312,300,80,Long,LOT
USD,CASH,USD,,1,,,,20250312,1200,1,Long,SUMMARY
USD,OPT,QZX   250417C00084500,QZX,100,84.5,20250417,C,20250312,-3,0.43,Short,SUMMARY
""",
    "Interactive Brokers TWS": """\
Financial Instrument,Position,Currency,Market Price,Market Value,Theta
QZX,300,USD,80,"24,000",
QZX Apr17'25 84.5 CALL,-3,USD,0.43,-129,-0.02
USD CASH,,USD,,"1,200",
""",
    "TWS": """\
Portfolio
Financial Instrument Description,Position,Currency,Market Price,Market Value,Security Type
QZX,300,USD,80,24000,STK
QZX    APR2025 84.5 C [QZX   250417C00084500 100],-3,USD,0.43,-129,OPT

Cash Balances
USD,1200,USD
Total (in USD),1200,USD
""",
    "a statement": """\
Symbol/CUSIP,Description,Quantity,Price,Beginning Value,Ending Value
Stocks,,,,,
QZX,QUARTZ WORKS,300,80,23000,24000
SubTotal of Stocks,,,,,24000
,CALL (QZX) QUARTZ WORKS APR 17 25 $84.5 (100 SHS),-3,0.43,-100,-129
CASH,,1200,1,1200,1200
""",
    "tastytrade": """\
Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,Delta,Theta
A0,QZX,STOCK,300,,,,,80,300,0
A0,USD,CASH,1200,,,,,,,
A0,QZX   250417C00084500,OPTION,-3,4/17/25,36d,84.5,Call,80,-60,2.7
""",
    "thinkorswim": """\
Position Statement for A0 on 3/12/25 16:05:00

Instrument,Qty,Days,Trade Price,Mark,P/L Open
QZX,+300,,79,80,$300.00
QUARTZ WORKS,+300,,79,80,$300.00
100 (Weeklys) 17 APR 25 84.5 CALL,-3,36,.43,.43,$0.00

Cash & Sweep Vehicle,"$1,200.00"
OVERALL P/L YTD,($5.00)
""",
}


def value(spot):
    return 1200 + 300 * spot - 300 * black_scholes(spot, 84.5, 36 / 365, 0.03, 0, 0.2, "call")


@pytest.mark.parametrize("broker", STATEMENTS)
def test_a_statement_needs_only_a_model(command, broker):
    flags = [TODAY] * ("TWS" in broker or "statement" in broker)
    result = command("risk", "s.csv", *MODEL, *flags, *GRID, s=STATEMENTS[broker])
    assert (result.status, broker in result.err) == (0, True), result.err
    total = result.json["total"]
    assert total["value"] == pytest.approx(value(80), abs=0.05)
    assert total["delta"] == pytest.approx((value(80.01) - value(79.99)) / 0.02, abs=0.05)
    assert total["delta_cash"] == pytest.approx(80 * total["delta"])
    assert result.json["scenarios"]["profit"] == [[pytest.approx(value(88) - value(80), abs=0.1)]]
    priced = command("price", "s.csv", *MODEL, *flags)
    assert (priced.status, {1, 80} < set(priced.prices)) == (0, True)


@pytest.mark.parametrize(
    ("broker", "row", "message"),
    [
        ("Fidelity", "A0,S,912828ZZ9,NOTE,1000,$99.00,$990.00,Cash,", "'912828ZZ9' is no option"),
        ("Fidelity", "A0,S, -QZX1250417C80,ADJ,1,$1,$100,Cash,", "is adjusted"),
        ("Fidelity", "A0,S, -WVK250417C30,CALL,1,$1,$100,Cash,", "--spot NAME=PRICE"),
        ("Schwab", '"BOND","NOTE","10","$99","$9,900","Fixed Income",', "'Fixed Income'"),
        ("tastytrade", "A0,/ESM5,FUTURES,1,,,,,5600,50,0", "'FUTURES'"),
        ("thinkorswim", "Wvk?,,,,,\n100 17 APR 25 80 PUT,+1,36,1,1,$0.00", "no underlying's"),
        ("thinkorswim", "/ESM5,+1,,5600,5600,$0.00", "is a future"),
        ("thinkorswim", "100/15 (US$ 2) 17 APR 25 80 PUT,+1,36,1,1,$0.00", "is adjusted"),
        ("Interactive Brokers TWS", "WVK,10,EUR,30,300,", "it is in EUR"),
        ("Interactive Brokers TWS", "ES Jun20'25 5600 CALL @CME,1,USD,9,450,", "is no option"),
        ("Interactive Brokers TWS", "QZX Apr17'25 80 PUT,1,USD,2,20,", "add a multiplier"),
        ("Schwab", "Date,Symbol,Quantity,Amount\n3/11/25,QZX,100,8000", "another table"),
    ],
)
def test_a_row_that_cannot_be_valued_is_named(command, broker, row, message):
    result = command("risk", "s.csv", *MODEL, TODAY, *GRID, s=f"{STATEMENTS[broker]}{row}\n")
    (bad,) = result.json["bad_rows"]
    assert (result.status, message in bad["error"]) == (1, True), bad
    assert result.json["total"]["value"] == pytest.approx(value(80), abs=0.05)


def test_listed_stock_options_are_american_and_index_options_european(command):
    book = "symbol\nQZX260312P00096000\nXSP260312P00096000\n"
    result = command("price", "b.csv", *MODEL, TODAY, "--spot=QZX=80,XSP=80", b=book)
    option = {"spot": 80, "strike": 96, "maturity": 1, "rate": 0.03, "dividend": 0, "sigma": 0.2}
    expected = shipped("bs").price(**option, exercise=["american", "european"])
    assert result.prices == pytest.approx(expected)


def test_a_symbol_that_two_vendors_write_alike(command):
    book = "symbol\nQZX 260312C500\nQZX 260312C84500\n"
    first, second = command("price", "b.csv", *MODEL, TODAY, "--spot=480", b=book).rows
    assert (first["strike"], first["error"], second["price"]) == ("500", "", "")
    assert "84500 or 84.5" in second["error"]


BOOK = """\
underlying,quantity,kind,strike,maturity
ABC,2,put,96,1
ABC,-50,stock,,
,700,cash,,
"""


def test_any_book_may_hold_shares_and_cash(command):
    flags = ("b.csv", *MODEL, "--spot=80")
    risk = command("risk", *flags, "--multiplier=100", *GRID, b=BOOK).json
    put = black_scholes(np.array([80, 88]), 96, 1, 0.03, 0, 0.2)
    assert risk["total"]["value"] == pytest.approx(200 * put[0] - 4000 + 700, abs=0.1)
    assert risk["scenarios"]["profit"] == [[pytest.approx(200 * (put[1] - put[0]) - 400, abs=0.1)]]
    rows = command("price", *flags, "--greeks", "--implied-vol", "--error-bound").rows
    names = ("price", "delta", "gamma", "implied_vol", "error_bound", "method")
    assert [rows[1][name] for name in names] == ["80.0", "1.0", "0.0", "", "0.0", "exact"]


def test_one_spot_serves_one_underlying(command):
    def run(spot, title, *names):
        book = f"{title},strike,maturity\n" + "".join(f"{name},96,1\n" for name in names)
        return command("price", "b.csv", *MODEL, f"--spot={spot}", b=book)

    refused = run(80, "Ticker", "ABC", "XYZ", "ABC")
    assert (refused.status, "2 underlyings: 'ABC', 'XYZ'" in refused.err) == (2, True)
    assert run(80, "underlying", "SPX", "SPXW").status == 0
    assert run(80, "symbol", "OPT-1", "OPT-2").status == 0
    named = run("abc=80,XYZ=1,200.5", "underlying", "ABC", "XYZ", "NIL")
    puts = black_scholes(np.array([80, 1200.5, np.nan]), 96, 1, 0.03, 0, 0.2)
    assert named.prices == pytest.approx(puts, abs=1e-3, nan_ok=True)
    assert "no price for 'NIL'" in named.err


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize(("amount", "status"), [(60, 0), (90, 2)])
def test_a_dividend_near_the_spot_draws_a_word(command, amount, status):
    flags = ("--spot=80", "--strike=80", "--maturity=1", "--dividends=d.csv")
    result = command("price", *MODEL, *flags, d=f"time,amount\n0.2,{amount}\n")
    assert (result.status, "cents or pence" in result.err) == (status, True)
