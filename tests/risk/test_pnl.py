"""`vg-pinn pnl`."""

import pytest

from tests.helpers import black_scholes
from vg_pinn.risk_analysis.attribution import PARTS

PNL = ("pnl", "book.csv", "--from=old", "--to=new", "--json")
BOOK = """\
underlying,quantity,kind,strike,expiry,spot,quote_date
A,10,put,100,2028-01-04,1,2020-01-01
B,5,stock,,,1,
B,1,call,40,2027-01-05,1,
C,1,stock,,,1,
"""


def test_each_part_is_its_own_step_and_they_sum_to_the_change(command, fit):
    fit("old/A", 100, sigma=0.3)
    fit("new/A", 103, day=7, sigma=0.28, rate=0.035, dividend=0.01)
    fit("old/B", 50, sigma=0.3, cash=[[2 / 365, 1]])
    fit("new/B", 48, "vg", day=7, sigma=0.3, nu=0.2, theta=-0.1)
    fit("old/C", 1, sigma=0.3)
    result = command(*PNL, book=BOOK)
    inputs = {"spot": 100, "maturity": 1, "rate": 0.03, "dividend": 0, "sigma": 0.3}
    moves = {"maturity": 362 / 365, "spot": 103, "sigma": 0.28, "rate": 0.035, "dividend": 0.01}
    steps = []
    for name, value in moves.items():
        before, inputs = black_scholes(strike=100, **inputs), inputs | {name: value}
        steps.append(10 * (black_scholes(strike=100, **inputs) - before))
    a, b = (result.json["names"][name] for name in "AB")
    spot = a["delta"] + a["gamma"] + a["residual"]
    found = [a["time"], spot, a["volatility"], a["rates"], a["dividends"]]
    assert found == pytest.approx(steps, abs=2e-3)
    assert abs(a["residual"]) < 0.05 < a["gamma"]
    assert b["to"] == pytest.approx(5 * 48 + 8)
    total = result.json["total"]
    assert sum(total[part] for part in PARTS) == pytest.approx(total["to"] - total["from"])
    assert result.status == 1 and "--to has no market for C" in result.err
    assert "ex-dividend by 5.00" in result.err and "1 options have expired" in result.err


def test_single_fits_serve_a_book_of_maturities_in_the_right_order(command, fit):
    fit("old", 100, sigma=0.3)
    fit("new", 100, day=5, sigma=0.3)
    total = command(*PNL, book="quantity,strike,maturity\n1,100,0.5\n").json["total"]
    before, after = (black_scholes(100, 100, t, 0.03, 0, 0.3) for t in (0.5, 0.5 - 1 / 365))
    assert [total["time"], total["change"]] == pytest.approx([after - before] * 2, abs=1e-5)
    assert "swap them" in command("pnl", "book.csv", "--from=new", "--to=old").err
