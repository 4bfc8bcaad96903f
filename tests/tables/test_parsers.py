"""Seeded properties of the number, date and symbol parsers: what is written reads back, and
nothing else does worse than be refused."""

import contextlib
import datetime
import locale
import math
import random

import pytest

from vg_pinn.errors import InputError
from vg_pinn.files.symbols import read_symbol
from vg_pinn.tables.dates import DateReader
from vg_pinn.tables.numbers import NumberReader

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def indian(whole):
    head, tail = whole[:-3], whole[-3:]
    return ",".join([*[head[max(0, i - 2) : i] for i in range(len(head), 0, -2)][::-1], tail])


def test_numbers_read_back_under_their_own_mark():
    draw = random.Random(0)
    for _ in range(3000):
        size = round(10 ** draw.uniform(-3, 9), draw.randrange(5))
        whole, _, decimals = f"{size:.4f}".rstrip("0").rstrip(".").partition(".")
        whole = draw.choice(
            [whole, f"{int(whole):,}", f"{int(whole):,}".replace(",", " "), indian(whole)]
        )
        text, mark = whole + "." * bool(decimals) + decimals, draw.choice(".,")
        text = text if mark == "." else text.translate(str.maketrans(".,", ",."))
        template, factor = draw.choice(
            [("{}", 1), ("-{}", -1), ("({})", -1), ("${}", 1), ("{} %", 0.01), ("−{}", -1)]
        )
        assert NumberReader({mark}, fixed=True).read(template.format(text)) == pytest.approx(
            factor * size
        )
        # Told nothing, a reader is right or refuses.
        with contextlib.suppress(InputError):
            assert NumberReader(dot_is_usual=False).read(text) == pytest.approx(size)


def test_moments_read_back_in_every_spelling():
    draw = random.Random(1)
    for _ in range(3000):
        zone = datetime.timezone(datetime.timedelta(minutes=30 * draw.randrange(-20, 26)))
        t = datetime.datetime.fromtimestamp(draw.randrange(1_100_000_000, 2_500_000_000), zone)
        month = MONTHS[t.month - 1]
        dates = [f"{t:%Y-%m-%d}", f"{t:%Y%m%d}", f"{t:%d.%m.%Y}", f"{t.month}/{t.day}/{t:%y}"]
        dates += [
            f"{t.day}{month.upper()}{t:%y}",
            f"Fri {month} {t.day}, {t.year}",
            f"{t.day}-{month}-{t:%Y}",
        ]
        half = f"{(t.hour - 1) % 12 + 1}:{t:%M:%S} {'AP'[t.hour >= 12]}M UTC{t:%z}"
        reader, date = DateReader({"mdy"}, fixed=True), draw.choice(dates)
        assert reader.read(date).day == t.toordinal()
        spellings = [
            f"{date} {t:%H:%M:%S%z}",
            f"{date} {half}",
            t.isoformat(),
            f"{t:%Y%m%dT%H%M%S%z}",
        ]
        spellings.append(str(int(t.timestamp()) * 1000 ** draw.randrange(4)))
        day, time, ahead = reader.read(draw.choice(spellings))
        seconds = (day - datetime.date(1970, 1, 1).toordinal() + time - ahead) * 86_400
        assert seconds == pytest.approx(t.timestamp(), abs=1e-3)


def test_symbols_read_back():
    draw = random.Random(2)
    for _ in range(3000):
        day = datetime.date(2015, 1, 1) + datetime.timedelta(draw.randrange(9000))
        root, kind = draw.choice(["A", "SPXW", "XYZ1", "BRK.B"]), draw.choice("CP")
        strike = draw.randrange(1, 40_000) / 2
        text = draw.choice(
            [
                f"{root:{draw.choice([1, 6])}}{day:%y%m%d}{kind}{round(1000 * strike):08}",
                f"{root} {day:%y%m%d}{kind}{strike}",
                # A shorter one is TradeStation's, until its file shows otherwise.
                f"{root} {day:%y%m%d}{kind}{round(1000 * strike):06}",
                f"{root}|{day:%Y%m%d}|{strike:.2f}{kind}",
                f"{root} US {day.month}/{day.day}/{day:%y} {kind}{strike} Equity",
                f"ETH-{day.day}{MONTHS[day.month - 1].upper()}{day:%y}-{strike}-{kind}",
            ]
        )
        root = "ETH" if text.startswith("ETH") else root
        assert read_symbol(text)[1:5] == (root, day.toordinal(), 1 if kind == "P" else -1, strike)


def test_scraps_are_read_or_refused():
    draw = random.Random(3)
    scraps = [
        *"0123456789.,:/-+ %$()TZeECP|'٣²\0",
        "2025",
        "12",
        "Mar",
        "10:00",
        "ET",
        "../",
        "250417",
        "9" * 30,
    ]
    for _ in range(20_000):
        text = "".join(draw.choices(scraps, k=draw.randrange(1, 9)))
        with contextlib.suppress(InputError):
            assert math.isfinite(NumberReader().read(text))
        with contextlib.suppress(InputError):
            assert str(DateReader().read(text))
        assert (symbol := read_symbol(text)) is None or symbol.strike >= 0


def test_month_names_do_not_depend_on_the_locale(monkeypatch):
    # Few machines have another locale installed, so what would consult one is removed as well.
    monkeypatch.setattr("_strptime._strptime", None)
    before = locale.setlocale(locale.LC_TIME)
    try:
        with contextlib.suppress(locale.Error):
            locale.setlocale(locale.LC_TIME, "de_DE.UTF-8")
        assert str(DateReader().read("19 October 2027")) == "2027-10-19"
        assert read_symbol("ETH-19DEC27-2000-C").expiry == datetime.date(2027, 12, 19).toordinal()
    finally:
        locale.setlocale(locale.LC_TIME, before)
