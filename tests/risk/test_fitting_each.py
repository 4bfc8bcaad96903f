"""`calibrate --underlying all`."""

import pytest

from tests.helpers import black_scholes

FLAGS = ("calibrate", "chain.csv", "--underlying=all", "--model=bs", "--rate=3%", "--out=fits")


def quotes(name, spot, sigma):
    for strike in (spot * share for share in (0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15)):
        for kind in ("put", "call"):
            price = float(black_scholes(spot, strike, 0.5, 0.03, 0, sigma, kind))
            yield f"{name},{spot},0.5,{strike:g},{kind},{price - 0.01:.4f},{price + 0.01:.4f}\n"


CHAIN = "underlying,spot,maturity,strike,kind,bid,ask\n" + "".join(
    [*quotes("AAA", 100, 0.2), *quotes("BRK/B", 400, 0.35), *["BAD,50,0.5,x,put,y,z\n"] * 9]
)


def test_each_name_is_fitted_side_by_side_and_a_failure_loses_no_other(
    command, tmp_path, monkeypatch
):
    monkeypatch.setenv("VG_PINN_THREADS", "2")
    result = command(*FLAGS, "--json", chain=CHAIN)
    sigmas = {name: fit["params"]["sigma"] for name, fit in result.json["fits"].items()}
    assert sigmas == pytest.approx({"AAA": 0.2, "BRK/B": 0.35}, abs=1e-3)
    assert (result.status, list(result.json["failed"])) == (1, ["BAD"])
    assert "error: BAD: " in result.err
    assert sorted(path.name for path in (tmp_path / "fits").iterdir()) == ["AAA", "BRK%2FB"]
    assert "--overwrite" in command(*FLAGS).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FLAGS[:-1], "give --out FOLDER"),
        ((*FLAGS, "--spot=100"), "give each its own"),
        ((*FLAGS, "--spot=AAB=100"), "--spot names 'AAB'"),
        ((*FLAGS, "--dividends=paid.csv"), "whose dividends"),
    ],
)
def test_what_cannot_hold_for_every_name_is_refused(command, flags, message):
    result = command(*flags, chain=CHAIN, paid="time,amount\n0.1,1\n")
    assert result.status == 2 and message in result.err
