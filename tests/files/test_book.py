"""`vg-pinn price`, on files as people save them."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.helpers import OPTION, ROOT
from vg_pinn.cli import main

HEADER = "desk,spot,strike,maturity,rate,dividend,kind,sigma,nu,theta"
ROWS = [
    "Zürich,1200.5,1100,0.5,0.05,0.02,put,0.2,0.3,-0.2",
    "b,90,100,2,-0.01,0,call,0.25,2.9,-0.1",
]
BOOK = "\n".join([HEADER, *ROWS]) + "\n"
INPUTS = {
    name: cells if name == "kind" else list(map(float, cells))
    for name, *cells in zip(*csv.reader(BOOK.splitlines()), strict=True)
    if name != "desk"
}
DATED = BOOK.replace("maturity", "Expiry").replace(",0.5,", ",{},").replace(",2,", ",{},")


@pytest.fixture
def price(tmp_path, capsys):
    """Runs the command, and gives its exit status, its rows and its messages."""

    def run(content, *flags, method="reference"):
        book = tmp_path / "book.csv"
        if content is not None:
            book.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(["price", *([str(book)] * (content is not None)), "--method", method, *flags])
        out, err = capsys.readouterr()
        delimiter = max(",;\t", key=out.partition("\n")[0].count)
        return status, list(csv.DictReader(io.StringIO(out), delimiter=delimiter)), err

    return run


def prices(rows, name="price"):
    return [float(row[name].replace(",", ".")) for row in rows]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


TABLE = [["desk", *INPUTS], *map(list, zip(["Zürich", "b"], *INPUTS.values(), strict=True))]
SEMICOLONS = BOOK.replace(",", ";").replace(".", ",")
FORMS = {
    "utf-8 mark": BOOK.encode("utf-8-sig"),
    "utf-16 tabs": BOOK.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": BOOK.encode("utf-16-be"),
    "code page": BOOK.replace("\n", "\r\n").encode("cp1252"),
    "old mac": BOOK.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "grouped": "sep=;\n" + SEMICOLONS.replace("1200,5", "1.200,5").replace("1100", "1.100"),
    "xlsx text": workbook(
        book=[line.split(";") for line in SEMICOLONS.replace("1100", "1.100").splitlines()]
    ),
    "money": BOOK.replace("1200.5", '"$1,200.50"').replace("1100", '"1,100"'),
    "spaces": BOOK.replace(",", ", ").replace("1200.5", "1\u202f200.5").replace("-0.2", "−0.2"),
    "case": BOOK.replace(HEADER, HEADER.upper()).replace("put", "P").replace("call", "c"),
    "percent": BOOK.replace("0.05", "5%").replace("0.25", "25 %").replace("-0.01", "(1%)"),
    "title": 'Book of "Q4, by spot\n,,\n\n' + BOOK.replace("\n", "\n,,,\n\n"),
    "xlsx": workbook(notes=[["spot", "is in euros"]], book=[["My book"], [], *TABLE]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_book(price, pricer, form):
    status, rows, _ = price(FORMS[form])
    assert status == 0
    assert prices(rows) == pytest.approx(pricer.price(**INPUTS, method="reference"), rel=1e-11)
    assert next(iter(rows[0].values())) == "Zürich"


def test_keeps_the_users_columns_and_adds_greeks_and_method(price, pricer):
    status, rows, err = price(BOOK, "--greeks", method="auto")
    greeks = pricer.greeks(**INPUTS)
    assert status == 0
    assert list(rows[0]) == [*HEADER.split(","), *greeks, "method", "error"]
    assert [",".join(list(row.values())[:10]) for row in rows] == ROWS
    assert [row["method"] for row in rows] == ["network", "reference"]
    assert "1 by the network, 1 by the reference" in err
    for name, values in greeks.items():
        assert prices(rows, name) == pytest.approx(values, rel=1e-10)


def test_european_and_american_rows_mix(price, pricer):
    rows = price(f"{HEADER},Exercise\n{ROWS[0]},European\n{ROWS[0]},American\n")[1]
    first = {name: cells[0] for name, cells in INPUTS.items()}
    expected = pricer.price(**first, exercise=["european", "american"], method="reference")
    assert prices(rows) == pytest.approx(expected)
    assert expected[1] > expected[0]


def test_one_option_from_flags(price, pricer):
    flags = [word for name, value in OPTION.items() for word in (f"--{name}", str(value))]
    status, rows, _ = price(None, *flags, "--theta", "-20%", "--kind", "C")
    assert status == 0
    assert prices(rows) == pytest.approx([pricer.price(**OPTION, kind="call", method="reference")])
    assert price(None, *flags, "--spot", "-1")[::2] == (
        2,
        "error: --spot: spot=-1 must be greater than 0.\n",
    )


def test_flags_supply_missing_columns_and_empty_cells(price):
    book = BOOK.replace("0.05", "").replace(",dividend", ",other")
    status, rows, _ = price(book, "--rate", "5%", "--dividend", "0.02")
    assert status == 0
    assert prices(rows) == prices(price(BOOK.replace("-0.01,0,", "-0.01,0.02,"))[1])


@pytest.mark.parametrize(
    ("dates", "flags"),
    [
        (("2027-02-01", "2028-12-19 16:00"), ()),
        (("1/2/2027", "19/12/2028"), ()),
        (("02/01/27", "12/19/28"), ()),
        (("01.02.2027", "20281219"), ()),
        (("1-Feb-27", '"Dec 19, 2028"'), ()),
        (("46419", "19DEC28"), ()),
        (("01/02/2027", "2028-12-19"), ("--date-order", "dmy")),
    ],
)
def test_expiry_dates(price, pricer, dates, flags):
    status, rows, _ = price(DATED.format(*dates), "--quote-date", "2026-12-20", *flags)
    expected = pricer.price(**INPUTS | {"maturity": [43 / 365, 2]}, method="reference")
    assert (status, prices(rows)) == (0, pytest.approx(expected))


def test_dates_in_a_workbooks_maturity_column(price):
    table = [TABLE[0], [*TABLE[2][:3], datetime.datetime(2028, 12, 19), *TABLE[2][4:]]]
    rows = price(workbook(book=table), "--quote-date", "2026-12-20")[1]
    assert prices(rows) == prices(price(BOOK)[1])[1:]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1100", "abc", "column strike: 'abc' is not a number"),
        ("1100", "", "column strike: the value is missing"),
        ("1100", "-4", "column strike: strike=-4 must be greater than 0"),
        ("1100", "90%", "column strike: '90%' is a percentage"),
        ("0.05", "5", "column rate: 5 would be 500%"),
        (",0.5,", ",20270115,", "column maturity: 2.02701e+07 is not a plausible maturity"),
        ("put", "pot", "column kind: kind='pot' is unknown"),
        ("-0.2", "7", "column sigma, nu, theta: sigma=0.2, nu=0.3, theta=7 must meet"),
        ("1200.5", "1200,5", "more cells than the header"),
    ],
)
def test_a_bad_row_is_reported_and_the_others_are_priced(price, old, new, message):
    status, rows, err = price("title\n" + BOOK.replace(old, new, 1).replace("\n", "\n\n", 1))
    assert status == 1
    assert err.startswith("line 4")
    assert message in err
    assert message in rows[0]["error"]
    assert (rows[0]["price"], rows[0]["method"]) == ("", "")
    assert prices(rows[1:]) == prices(price(BOOK)[1])[1:]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (DATED.format("01/02/2027", "03/04/2028"), ["--quote-date=2026-12-20"], "--date-order"),
        (DATED.format("2026-12-19", "2027-01-01"), ["--quote-date=2026-12-20"], "before the quote"),
        (HEADER.replace(",", ";") + "\na;1,200;1100;1;0;0;P;20%;30%;-20%", [], "1200 or 1.2"),
        (BOOK, ["--method=network"], "line 3, column nu: nu=2.9 must lie in the trained range"),
        (f"{HEADER},exercise\n{ROWS[0]},asian", [], "is unknown"),
    ],
)
def test_doubtful_rows_are_not_priced(price, content, flags, message):
    status, _, err = price(content, *flags)
    assert status == 1
    assert message in err


def zip_bomb():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (ROWS[0], "no header"),
        (HEADER, "no rows"),
        (
            BOOK.replace("sigma", "vol"),
            "sigma must be given, by a column of that name or by --sigma",
        ),
        (BOOK.replace("desk", "Spot"), "columns 1 and 2 are both spot"),
        (BOOK.replace("kind", "x").replace("put", "P").replace("call", "C"), "'x' looks like one"),
        (DATED.format("2027-01-01", "2027-01-01"), "--quote-date"),
        (BOOK.replace("Zürich", '"open'), "line 2: unexpected end of data"),
        (BOOK + "x" * 1_000_001, "line 4, is over 1,000,000 characters"),
        (HEADER + "," * 1000 + "\n" + ROWS[0], "over 1,000 columns"),
        (workbook(one=TABLE, two=TABLE), "give --sheet"),
        (workbook(one=TABLE)[:900], "not a readable xlsx"),
        (zip_bomb, "too large once unpacked"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "binary",
)
def test_unusable_files_are_refused_and_leave_the_output_alone(price, tmp_path, content, message):
    (out := tmp_path / "out.csv").write_text("earlier")
    status, _, err = price(content() if callable(content) else content, "-o", str(out))
    assert status == 2
    assert message in err
    assert out.read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"book.csv", "out.csv"}


def test_the_book_is_never_its_own_output(price, tmp_path):
    assert price(BOOK, "-o", str(tmp_path / "book.csv"))[0] == 2
    assert (tmp_path / "book.csv").read_text(encoding="utf-8") == BOOK


def test_a_price_column_of_the_users_is_kept(price):
    row = price(BOOK.replace("desk", "Price"))[1][0]
    assert row["Price"] == "Zürich"
    assert float(row["model_price"]) > 0


def test_text_stays_text(price, tmp_path):
    book = BOOK.replace("Zürich", "=1+1").replace("\nb,", "\n-2+cmd,").replace("desk", "@desk")
    rows = price(book)[1]
    assert [row["'@desk"] for row in rows] == ["'=1+1", "'-2+cmd"]
    assert rows[0]["theta"] == "-0.2"
    assert price(book, "-o", str(tmp_path / "out.xlsx"))[0] == 0
    first = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert (first[0].value, first[0].data_type) == ("=1+1", "s")
    assert first[10].value == prices(rows)[0]


def test_chunks_keep_row_order_and_line_numbers(price, pricer, monkeypatch):
    monkeypatch.setattr("vg_pinn.tables.table._CHUNK_ROWS", 7)
    monkeypatch.setattr("vg_pinn.tables.text._BLOCK_CHARACTERS", 30)
    monkeypatch.setattr("vg_pinn.tables.text.MAX_TITLE_LINES", 2)
    spots = np.arange(1.0, 41)
    flags = [f"--{name}={value}" for name, value in OPTION.items() if name != "spot"]
    status, rows, err = price("spot\n" + "\n".join(map(str, [*spots, "oops"])), *flags)
    assert (status, "line 42, column spot" in err, "pricing puts" in err) == (1, True, True)
    expected = pricer.price(**OPTION | {"spot": spots}, method="reference")
    assert prices(rows[:-1]) == pytest.approx(expected)


def test_the_readmes_example_book(price):
    status, rows, _ = price((ROOT / "examples/book.csv").read_bytes(), method="auto")
    assert (status, {row["method"] for row in rows}) == (0, {"network", "reference"})
