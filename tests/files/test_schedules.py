"""The files of `--dividends` and `--rates`, as they are downloaded."""

import numpy as np
import pytest

from vg_pinn.files import schedules
from vg_pinn.tables.dates import DateReader
from vg_pinn.tables.table import Reading


def today(text="2025-03-12"):
    return np.array(DateReader().read(text))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return tmp_path / "file.csv", Reading()

    return save


@pytest.mark.parametrize(
    "text",
    [
        "ex_date,amount (cents)\n2025-05-24,60\n",
        "ex_date,Dividend (p)\n2025-05-24,60\n",
        "ex_date,amount_pence\n2025-05-24,60\n",
        "ex_date,Cents per share\n2025-05-24,60\n",
        "ex_date,Amount (GBp)\n2025-05-24,60\n",
        "ex_date,amount\n2025-05-24,60.0p\n",
        "ex_date,amount,currency\n2025-05-24,60,GBX\n",
    ],
)
def test_dividends_in_hundredths(saved, text):
    with pytest.warns(UserWarning, match="dividing them by 100"):
        assert schedules.read_dividends(*saved(text)).dividends(today(), None) == ((0.2, 0.6),)


def test_the_only_date_is_the_ex_date(saved):
    text = "caldt,dividend\n2025-05-24,0.6\n"
    assert schedules.read_dividends(*saved(text)).dividends(today(), None) == ((0.2, 0.6),)


def test_bills_are_read_by_their_coupon_equivalents(saved):
    titles = (f"{n} WEEKS {k}" for n in (4, 13) for k in ("BANK DISCOUNT", "COUPON EQUIVALENT"))
    text = f"Date,{','.join(titles)}\n03/12/2025,9,4,9,5\n"
    curve = schedules.read_rates(*saved(text)).curves(today())["rate"]
    assert np.exp(curve(91 / 365) * 91 / 365) == pytest.approx(1 + 0.05 * 91 / 365)


def test_pounds_are_not_pence(saved):
    text = "ex_date,Amount (GBP),currency\n2025-05-24,0.6,GBP\n"
    assert schedules.read_dividends(*saved(text)).dividends(today(), None) == ((0.2, 0.6),)


HISTORY = (
    "Date,Close,Dividends\n2024-08-22,9,0.7\n2024-11-21,9,0.7\n2024-11-22,9,0\n2025-02-20,9,0.8\n"
)


def test_a_history_warns_or_is_projected(saved):
    with pytest.warns(UserWarning, match="--project-dividends"):
        assert schedules.read_dividends(*saved(HISTORY)).dividends(today(), None) == ()
    projected = schedules.read_dividends(*saved(HISTORY), project=True).dividends(today(), None)
    assert projected[:3] == pytest.approx(np.array([(d / 365, 0.8) for d in (71, 162, 253)]))
    with pytest.warns(UserWarning, match="special"):
        schedules.read_dividends(*saved(HISTORY.replace("0.8", "5")), project=True)
    with pytest.raises(ValueError, match="under two ex-dates"):
        schedules.read_dividends(*saved("date,amount\n2025-01-01,1\n"), project=True)


@pytest.mark.parametrize("ex_date", ["2025-03-13", "2025-03-13 00:00:00-04:00"])
def test_one_instant_has_one_price_in_any_zone(command, ex_date):
    flags = ["--model=bs", "--sigma=0.2", "--spot=80", "--strike=80", "--rate=0", "--kind=call"]
    flags += ["--expiry=2025-04-17", "--expiry-time=16:00 ET", "--dividends=d.csv"]
    new_york, tokyo, later = (
        command("price", *flags, f"--quote-date={moment}", d=f"date,amount\n{ex_date},4\n").prices
        for moment in ("2025-03-12 16:00 ET", "2025-03-13 05:00 JST", "2025-03-13 10:00 ET")
    )
    assert tokyo == pytest.approx(new_york)
    assert new_york[0] < 0.5 * later[0]


def test_an_ex_dates_own_zone_counts(saved):
    schedule = schedules.read_dividends(*saved("date,amount\n2025-03-13 00:00-04:00,1\n"))
    assert 365 * 24 * schedule.years(today("2025-03-13 01:00Z")) == pytest.approx([3])


def test_a_quote_in_utc_beside_an_ex_date_warns(saved):
    with pytest.warns(UserWarning, match="exchange's zone"):
        schedule = schedules.read_dividends(*saved("date,amount\n2025-03-13,1\n2025-06-12,1\n"))
        schedule.dividends(today("2025-03-13 01:00Z"), None)


def test_par_yields_price_their_own_bonds_at_par(saved):
    text = "Date,1 Mo,1.5 Month,6 Mo,1 Yr,2 Yr,10 Yr\n03/13/2025,9,9,9,9,9,9\n"
    text += "03/11/2025,0.4,,0.9,1.5,3,5\n03/10/2025,7,7,7,7,7,7\n"
    curve = schedules.read_rates(*saved(text)).curves(today())["rate"]
    assert np.exp(curve(1 / 12) / 12) == pytest.approx(1 + 0.004 / 12, abs=1e-12)
    for years, coupon in ((1, 0.015), (2, 0.03), (10, 0.05)):
        times = np.arange(1, 2 * years + 1) / 2
        discounts = np.exp(-curve(times) * times)
        assert coupon / 2 * discounts.sum() + discounts[-1] == pytest.approx(1, abs=1e-12)
    with pytest.raises(ValueError, match="after the quote date"):
        schedules.read_rates(*saved(text)).curves(today("2025-01-02"))
    with pytest.warns(UserWarning, match="that of 2025-03-13"):
        schedules.read_rates(*saved(text)).curves(today("2025-06-02"))


@pytest.mark.parametrize(
    "text",
    [
        "tenor,rate\nON,0.5%\n1Y,2%\n1Y6M,3%\n",
        "tenor,rate\nO/N,0.5\n12M,2\n18M,3\n",
        "Date,ON,1Y,18M\n2025-03-12,0.005,0.02,0.03\n",
        "date,tenor,rate\n2025-03-12,1d,0.005\n2025-03-12,1y,0.02\n2025-03-12,1.5y,0.03\n",
        "Tenor,Swap Rate,OIS Zero Rate (%)\nON,9,0.5\n1Y,9,2\n18M,9,3\n",
        f"t,DF\n0,1\nON,{np.exp(-0.005 / 365)}\n1,{np.exp(-0.02)}\n1.5,{np.exp(-0.045)}\n",
    ],
)
def test_forms_of_one_curve(saved, text):
    curve = schedules.read_rates(*saved(text)).curves(today())["rate"]
    assert curve([1 / 365, 1, 1.5]) == pytest.approx([0.005, 0.02, 0.03])


def test_a_doubtful_unit_is_never_silent(saved):
    with pytest.warns(UserWarning, match="0.95, which is read as 95%"):
        schedules.read_rates(*saved("tenor,rate\n1M,0.48\n2Y,0.65\n5Y,0.95\n"))
    with pytest.raises(ValueError, match=r"line 4: 4\.1 would be 410%"):
        schedules.read_rates(*saved("tenor,rate\n1M,0.04\n2Y,0.04\n5Y,4.1\n"))
