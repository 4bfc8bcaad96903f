"""Books in every format, with units and times; and the fast path against the forgiving one."""

import csv
import datetime
import gzip
import io
import random

import numpy as np
import openpyxl
import polars as pl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.helpers import OPTION, python, rewritten_xlsx
from vg_pinn.cli import main
from vg_pinn.tables import bulk


@pytest.fixture
def price(tmp_path, capsys):
    """Flags supply the inputs that are not `given` in the book."""

    def run(content, given, *flags):
        (book := tmp_path / "book").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        inputs = [
            f"--{name}={value}" for name, value in OPTION.items() if name not in given.split()
        ]
        status = main(["price", str(book), *inputs, *map(str, flags)])
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out, newline=""))), err

    return run


def workbook(*rows, formats=(), epoch=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell, code in formats:
        book.active[cell].number_format = code
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "name", "value", "flags"),
    [
        ("Maturity (weeks)\n26", "maturity", 182 / 365, ()),
        ("months_to_maturity\n6", "maturity", 0.5, ()),
        ("maturity\n6M", "maturity", 0.5, ()),
        ("Laufzeit\n73", "maturity", 0.2, ("--column", "days=Laufzeit")),
        ("Risk-free rate (%)\n0.5", "rate", 0.005, ()),
        ("Rate (%)\n4%", "rate", 0.04, ()),
        ("Zins\n4", "rate", 0.04, ("--column", "rate (%)=zins")),
        ("sigma_pct\n25", "sigma", 0.25, ()),
        (workbook(["Rate (%)"], [0.04], formats=[("A2", "0.0%")]), "rate", 0.04, ()),
        ("quote_date,expiry\n2025-03-12 10:00 ET,2025-03-12T20:00Z", "maturity", 0.25 / 365, ()),
        ("quote_date,expiry\n2025-03-07 16:00 ET,2025-03-10 16:00 ET", "maturity", 71 / 8760, ()),
        (
            "expiry\n2025-03-12",
            "maturity",
            0.25 / 365,
            ("--quote-date=2025-03-12 10:00", "--expiry-time=16:00"),
        ),
        (
            workbook(["quote_date", "expiry"], [45728.5, datetime.datetime(2025, 3, 12, 18)]),
            "maturity",
            0.25 / 365,
            (),
        ),
        (
            workbook(["expiry"], [44339], epoch=CALENDAR_MAC_1904),
            "maturity",
            0.2,
            ("--quote-date=2025-03-12",),
        ),
        (
            workbook(["expiry"], [datetime.date(2025, 5, 24)], epoch=CALENDAR_MAC_1904),
            "maturity",
            0.2,
            ("--quote-date=2025-03-12",),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_units_and_times_count(price, pricer, content, name, value, flags):
    status, rows, err = price(content, name, *flags)
    assert status == 0, err
    assert float(rows[0]["price"]) == pytest.approx(
        pricer.price(**OPTION | {name: value}), rel=1e-6
    )


def with_value(value, stale=True):
    content = workbook(["spot", "dividend"], [200, "=0.01*2"])
    content = rewritten_xlsx(
        content,
        "xl/worksheets/sheet1.xml",
        lambda xml: xml.replace(b"<v />", value).replace(b"<v></v>", value),
    )
    return rewritten_xlsx(
        content,
        "xl/workbook.xml",
        lambda xml: xml if stale else xml.replace(b'fullCalcOnLoad="1"', b""),
    )


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("maturity\n30\n60\n90", "maturity", "cannot be years: say which unit"),
        ("maturity\n0.5\n62.5", "maturity", "62.5 is not a plausible maturity"),
        ("Dividend ($)\n0.25", "dividend", "is money"),
        ("dividend\n€0.25", "dividend", "is money"),
        (workbook(["dividend"], [0.25], formats=[("A2", '"$"0.00')]), "dividend", "is money"),
        ("Strike (%)\n95", "strike", "is in percent, which strike cannot be"),
        ("quote_date,expiry\n2025-03-12 10:00,2025-03-12", "maturity", "--expiry-time"),
        ("quote_date,expiry\n2025-03-12 10:00 XQT,2025-03-13", "maturity", "not a known time zone"),
        (with_value(b"<v>0</v>"), "spot", "never calculated"),
        (with_value(b"", stale=False), "spot", "never calculated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_be_misread_is_not_priced(price, content, name, message):
    status, rows, err = price(content, name)
    assert status > 0
    assert message in err
    assert not rows or rows[-1]["price"] == ""


@pytest.mark.parametrize(
    ("content", "value"),
    [(with_value(b"<v>0</v>", False), 0), (with_value(b"<v>0.03</v>"), 0.03)],
    ids=["zero", "other"],
)
def test_a_calculated_formula_is_its_value(price, pricer, content, value):
    assert float(price(content, "spot")[1][0]["price"]) == pytest.approx(
        pricer.price(**OPTION | {"dividend": value})
    )


def test_a_flag_comes_before_a_column_that_is_only_likely(price, pricer):
    _, rows, err = price("spot,Interest Rate\n200,0.01", "spot")
    assert float(rows[0]["price"]) == pytest.approx(pricer.price(**OPTION))
    assert "'Interest Rate' is not used, as --rate is given" in err


def random_book(seed, delimiter):
    """Mostly clean lines, and every kind of untidy one."""
    draw = random.Random(seed)
    odd = [
        "",
        " ",
        "1e2",
        "+200",
        " 200 ",
        "2_00",
        "inf",
        "nan",
        "$200",
        "1,200",
        "1.200",
        "200.",
        "0x10",
        "٢٠٠",
        "5%",
        "=1",
    ]
    notes = ["plain", "", 'say "hi"', "a,b;c", "two\nlines", "cr\r", "=1+1", "é", " x"]
    lines = []
    for _ in range(400):
        spot = draw.choice(odd) if draw.random() < 0.1 else repr(draw.uniform(100, 300))
        spot = spot.replace(".", ",") if delimiter == ";" and seed % 2 else spot
        cells = [
            draw.choice(notes) if draw.random() < 0.1 else "n",
            spot,
            draw.choice(["put", "C", "call"]),
        ]
        if draw.random() < 0.03:
            cells = draw.choice([[], ["", " ", ""], cells[:2], [*cells, "extra"], [*cells, ""]])
        lines.append(cells)
    text = io.StringIO()
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\r\n").writerows(
        [["note", "spot", "kind"], *lines]
    )
    return text.getvalue() if seed % 3 else text.getvalue().replace("\r\n", "\n")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("delimiter", ",;\t|")
def test_the_fast_path_gives_what_the_forgiving_one_does(
    price, tmp_path, monkeypatch, seed, delimiter
):
    def run():
        status, _, err = price(random_book(seed, delimiter), "spot", "-o", tmp_path / "out.txt")
        return status, err, (tmp_path / "out.txt").read_bytes()

    def watched(*arguments):
        taken.append(clean(*arguments))
        return taken[-1]

    clean, taken = bulk._clean, []
    monkeypatch.setattr("vg_pinn.tables.text._BLOCK_CHARACTERS", 300)
    monkeypatch.setattr("vg_pinn.tables.text.MAX_TITLE_LINES", 8)
    monkeypatch.setattr(bulk, "_clean", watched)
    fast = run()
    assert {result is None for result in taken} == {True, False}
    monkeypatch.setattr(bulk, "_clean", lambda *_: None)
    monkeypatch.setattr(
        bulk.Batch,
        "plain_numbers",
        lambda self, places, _: {p: np.full(len(self), np.nan) for p in places},
    )
    assert fast == run()


def test_parquet_and_gzip_in_and_out(price, pricer, tmp_path):
    frame = pl.DataFrame(
        {
            "id": ["007", "=x"],
            "spot": pl.Series([200.1, None], dtype=pl.Float32),
            "expiry": [datetime.date(2026, 3, 12)] * 2,
        }
    )
    frame.write_parquet(parquet := io.BytesIO())
    text, expected = frame.write_csv().encode(), pricer.price(**OPTION | {"spot": 200.1})
    for content in (parquet.getvalue(), text, gzip.compress(text)):
        for name in ("out.parquet", "out.csv.gz"):
            assert (
                price(content, "spot maturity", "--quote-date=2025-03-12", "-o", tmp_path / name)[0]
                == 1
            )
        typed, plain = (
            pl.read_parquet(tmp_path / "out.parquet"),
            pl.read_csv(tmp_path / "out.csv.gz"),
        )
        assert (
            typed["price"].to_list()
            == plain["price"].to_list()
            == [pytest.approx(expected, rel=1e-11), None]
        )
        assert (typed["id"].to_list(), plain["id"].to_list()) == (["007", "=x"], ["007", "'=x"])
    assert price("spot,id\n200,007\n", "spot", "-o", tmp_path / "out.parquet")[0] == 0
    assert pl.read_parquet(tmp_path / "out.parquet").row(0)[:2] == (200.0, "007")
    for damaged in (parquet.getvalue()[:-20], gzip.compress(text)[:-12]):
        assert price(damaged, "spot")[0] == 2


def test_standard_input(pricer):
    flags = [f"--{name}={value}" for name, value in OPTION.items() if name != "spot"]
    result = python("-m", "vg_pinn", "price", "-", *flags, input="spot\n200\n")
    assert float(result.stdout.splitlines()[1].split(",")[1]) == pytest.approx(
        pricer.price(**OPTION)
    )


@pytest.mark.parametrize(
    ("cell", "safe"),
    [
        ("\n=1+1", "'\n'=1+1"),
        ("＝1+1", "'＝1+1"),
        ("a;=1+1", "a;'=1+1"),
        ("a; @SUM(1)", "a;' @SUM(1)"),
        ("a\t-1+x", "a\t'-1+x"),
        ("a;-1.5;b", "a;-1.5;b"),
        ("x=1", "x=1"),
    ],
)
def test_text_stays_text(price, cell, safe):
    assert price(f'spot,note\n200,"{cell}"\n', "spot")[1][0]["note"] == safe


def test_a_cell_too_long_for_xlsx_is_not_cut(price, tmp_path):
    status, _, err = price(f"spot,note\n200,{'x' * 32_768}\n", "spot", "-o", tmp_path / "out.xlsx")
    assert (status, "32,767" in err, (tmp_path / "out.xlsx").exists()) == (2, True, False)
