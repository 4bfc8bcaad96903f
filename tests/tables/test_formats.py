"""xlsx, Parquet, CSV, JSON and zip, as their specifications allow them to be written."""

import io
import json
import tracemalloc
import zipfile

import dask.dataframe as dd
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers import OPTION
from vg_pinn.cli import main
from vg_pinn.tables.reading import open_table
from vg_pinn.tables.table import Reading

FLAGS = [f"--{name}={value}" for name, value in OPTION.items() if name != "strike"]
CSV = "strike,kind\n80,call\n90,put\n"
ROWS = [{"strike": "80", "kind": "call"}, {"strike": "90", "kind": "put"}]


def read(path, sheet=None):
    """The rows, and the notes."""

    def score(cells):
        return len({"strike", "kind", "bid"} & {" ".join(cell.split()) for cell in cells})

    with open_table(path, score, Reading(sheet=sheet)) as table:
        rows = [dict(zip(table.header, map(str, cells), strict=True)) for _, cells in table.rows]
    return rows, " ".join(table.notes)


def zipped(path, **members):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows or [("strike", "kind"), (80, "call"), (90, "put")]:
        book.active.append(row)
    return book


def test_merged_cells_fill_down(tmp_path):
    book = workbook(("strike", "kind"), (80, "call"), (85,), (90,), (95, "put"))
    book.active.merge_cells("B2:B4")
    book.save(path := tmp_path / "book.xlsx")
    assert [row["kind"] for row in read(path)[0]] == ["call", "call", "call", "put"]


def test_hidden_rows_are_mentioned(tmp_path, capsys):
    book = workbook()
    book.active.row_dimensions[3].hidden = True
    book.save(path := tmp_path / "book.xlsx")
    assert main(["price", str(path), *FLAGS]) == 0
    assert capsys.readouterr().err.count("1 hidden or filtered rows") == 1


def test_a_hidden_sheet_is_read_only_on_request(tmp_path):
    book = workbook(("strike", "kind"), (1, "old"))
    book.active.sheet_state, path = "hidden", tmp_path / "book.xlsx"
    book.active = shown = book.create_sheet("today")
    book.save(path)
    with pytest.raises(ValueError, match="only on the hidden sheets"):
        read(path)
    for row in (("strike", "kind"), (80, "call"), (90, "put")):
        shown.append(row)
    book.save(path)
    assert (read(path)[0], read(path, "Sheet")[0][0]["kind"]) == (ROWS, "old")


def test_a_pivot_cache_does_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr("vg_pinn.tables.xlsx.MAX_HELD_BYTES", 100_000)
    monkeypatch.setattr("vg_pinn.tables.xlsx.MAX_BYTES", 100_000)
    workbook().save(path := tmp_path / "book.xlsx")
    zipped(path, **{"xl/pivotCache/pivotCacheRecords1.xml": bytes(200_000)})
    assert read(path)[0] == ROWS


def test_long_ids_keep_their_digits_in_xlsx(tmp_path):
    pl.DataFrame({"id": [2**60 + 1, 7], "strike": [80, 90]}).write_parquet(tmp_path / "book")
    assert main(["price", str(tmp_path / "book"), *FLAGS, "-o", str(tmp_path / "out.xlsx")]) == 0
    ids = [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]]
    assert ids == ["id", str(2**60 + 1), 7]


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (lambda: pd.period_range("2025-03-12", periods=1, freq="D"), "2025-03-12"),
        (lambda: pd.period_range("2025-03", periods=1, freq="M"), "2025-03"),
        (lambda: pd.period_range("2025-05", periods=1, freq="Q"), "2025Q2"),
        (lambda: pd.to_datetime(["2025-03-12 15:30+05:30"]), "2025-03-12 15:30:00+05:30"),
        (lambda: pd.to_datetime(["2025-03-12 23:00-03:30"]), "2025-03-12 23:00:00-03:30"),
        (lambda: pa.array(['{"a": 1}'], pa.json_()), '{"a": 1}'),
        (lambda: pa.array([b"call"]), "call"),
        (lambda: pa.array([b"\xff\x00"]), "ff00"),
    ],
)
def test_parquet_types(tmp_path, column, text):
    path, out, values = tmp_path / "book", tmp_path / "out.parquet", column()
    if isinstance(values, pa.Array):
        pq.write_table(pa.table({"strike": [80], "x": values}), path)
    else:
        pd.DataFrame({"strike": [80], "x": values}).to_parquet(path)
    assert read(path)[0] == [{"strike": "80", "x": text}]
    assert main(["price", str(path), *FLAGS, "-o", str(out)]) == 0
    assert pl.read_parquet(out)["x"].to_list() == [text]


def test_the_folders_that_dask_writes(tmp_path):
    frame = pd.DataFrame({"strike": range(80, 92), "kind": ["call", "put"] * 6})
    parts = dd.from_pandas(frame, 12)
    parts.to_parquet(tmp_path / "flat", write_metadata_file=True, compute=False).compute(
        scheduler="sync"
    )
    parts.to_parquet(tmp_path / "split", partition_on=["kind"], compute=False).compute(
        scheduler="sync"
    )
    rows = frame.astype(str).to_dict("records")
    assert read(tmp_path / "flat")[0] == rows
    assert read(tmp_path / "split")[0] == rows[::2] + rows[1::2]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_line_break_in_a_header(tmp_path, delimiter):
    text = 'A "title\n"trade\nid",strike,"kind\n"\n7,80,call\n'.replace(",", delimiter)
    (path := tmp_path / "book.csv").write_text(text)
    assert read(path)[0] == [{"trade\nid": "7", "strike": "80", "kind\n": "call"}]


def test_rows_of_countless_commas_are_refused_in_little_memory(tmp_path):
    (path := tmp_path / "book.csv").write_text("strike,kind\n" + ("," * 900_000 + "\n") * 40)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="line 2, has over 1,000 columns"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


RECORDS = [{"strike": 80, "kind": "call"}, {"strike": 90, "kind": "put"}]
FRAME = pd.DataFrame(RECORDS)


@pytest.mark.parametrize(
    "text",
    [
        *(FRAME.to_json(orient=orient) for orient in ("records", "columns", "split")),
        FRAME.to_json(orient="records", lines=True),
        json.dumps(FRAME.to_dict("list")),
        json.dumps({"result": RECORDS, "errors": []}),
        json.dumps({"calls": [{"strike": {"raw": 80, "fmt": "80.0"}}], "puts": [{"strike": 90}]}),
        json.dumps([RECORDS[0] | {"fills": [{"size": 1}, {"size": 2}]}, RECORDS[1]]),
        json.dumps({"all": RECORDS, "again": RECORDS[:1]}),
        json.dumps([{"terms": record} for record in RECORDS]),
    ],
)
def test_forms_of_json(tmp_path, text):
    (path := tmp_path / "table").write_text(text)
    assert read(path)[0] == ROWS


def test_no_list_of_records_is_passed_over(tmp_path):
    (path := tmp_path / "table").write_text(json.dumps({"long": RECORDS[:1], "short": RECORDS[1:]}))
    with pytest.raises(ValueError, match="'long', 'short': name one with --sheet"):
        read(path)
    assert read(path, "short")[0] == ROWS[1:]


def test_parts_of_different_types(tmp_path):
    for part, strike in enumerate((80, 82.5)):
        pl.DataFrame({"strike": [strike]}).write_parquet(tmp_path / f"part.{part}.parquet")
    assert [float(row["strike"]) for row in read(tmp_path)[0]] == [80, 82.5]


def test_an_option_never_inherits_the_underlyings_bid(tmp_path):
    document = {"bid": 79, "options": [{"strike": 80, "bid": 1}, {"strike": 90}]}
    (path := tmp_path / "table").write_text(json.dumps(document))
    assert [row["bid"] for row in read(path)[0]] == ["1", ""]


def test_any_table_inside_a_zip(tmp_path):
    workbook().save(xlsx := io.BytesIO())
    forms = [CSV, json.dumps(RECORDS), xlsx.getvalue(), FRAME.to_parquet()]
    for place, content in enumerate(forms):
        others = {"README.txt": "Made up.", "__MACOSX/._table": "strike,kind"}
        assert read(zipped(tmp_path / f"{place}", **{"../table": content}, **others))[0] == ROWS
    two = zipped(tmp_path / "two", first=CSV, second="strike,kind\n1,put\n")
    with pytest.raises(ValueError, match="'first', 'second': name one with --sheet"):
        read(two)
    assert read(two, "first")[0] == ROWS


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: p.write_text("[" * 10**5 + "]" * 10**5), "nests over 32 deep"),
        (lambda p: p.write_text("[" + "{}," * 10**6 + "{}]"), "over 1,000,000 objects"),
        (lambda p: p.write_text('{"a": "' + "x" * 2**25 + '"}'), "over 32 MB"),
        (lambda p: p.write_text('[{"strike": 80'), "not readable JSON"),
        (lambda p: p.write_text(json.dumps([{f"k{i}x": 1 for i in range(2000)}])), "1,000 columns"),
        (lambda p: zipped(p, **{f"{i}.csv": "" for i in range(10_001)}), "over 10,000 files"),
        (lambda p: zipped(p, **{f"{i}.csv": CSV for i in range(21)}), "21 files: name one"),
        (lambda p: zipped(p, inner=zipped(io.BytesIO(), t=CSV).getvalue()), "zip inside a zip"),
        (lambda p: zipped(p, table=bytes(2_000_000)), "once unpacked"),
    ],
)
def test_limits_of_json_and_zip(tmp_path, monkeypatch, make, message):
    monkeypatch.setattr("vg_pinn.tables.archives.MAX_BYTES", 1_000_000)
    make(path := tmp_path / "table")
    with pytest.raises(ValueError, match=message):
        read(path)
