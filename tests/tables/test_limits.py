"""Small files that would unpack or parse into something huge are refused, with a reason."""

import io
import shutil
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.helpers import OPTION, rewritten_xlsx
from vg_pinn.cli import main
from vg_pinn.runs.folder import SHIPPED

FLAGS = [f"--{name}={value}" for name, value in OPTION.items()]


def sheet_with(xml):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["strike", "bid", "ask"])
    book.save(content)
    return rewritten_xlsx(
        content.getvalue(),
        "xl/worksheets/sheet1.xml",
        lambda old: old.replace(b"</sheetData>", xml + b"</sheetData>"),
    )


TABLES = {
    "far row": (
        lambda: sheet_with(b'<row r="2000000000"><c><v>1</v></c></row>'),
        "row numbered 2,000,000,000",
    ),
    "long row": (
        lambda: sheet_with(b"<row>" + b"<c><v>1</v></c>" * 5_000_000 + b"</row>"),
        "over 1,000 columns",
    ),
    "empty cells": (
        lambda: sheet_with(b"<row>" + b"<c/>" * 5_000_000 + b"</row>"),
        "over 1,000 columns",
    ),
    "long cell": (
        lambda: sheet_with(b"<row><c><is><t>" + b"x" * 10**8 + b"</t></is></c></row>"),
        "has a cell of over",
    ),
    "deep xml": (lambda: sheet_with(b"<a>" * 10**5), "nested too deeply"),
    "long number": (
        lambda: b"strike,bid,ask\n" + b"1" * 60_000 + b"x,1,2\n",
        "(60,001 characters) is not a number",
    ),
    "long digits": (
        lambda: b"strike,bid,ask\n0." + b"1" * 60_000 + b",1,2\n",
        "(60,002 characters) is not a number",
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, tmp_path, capsys):
    make, message = TABLES[name]
    (path := tmp_path / "table").write_bytes(make())
    for command in (["price", *FLAGS], ["calibrate"]):
        assert main([*command, str(path)]) > 0
        err = capsys.readouterr().err
        assert message in err
        assert len(err) < 1000


def archive(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("affine0.npy", content)
    return packed.getvalue()


def declaring(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


RUN_FILES = {
    "truncated": ("weights.npz", lambda old: old[: len(old) // 2], "is damaged"),
    "corrupt": (
        "weights.npz",
        lambda old: archive(declaring((9, 9)) + b"\0" * 99)[:-99],
        "is damaged",
    ),
    "huge shape": ("weights.npz", lambda _: archive(declaring((10**6, 10**6))), "claims to be"),
    "bomb": (
        "weights.npz",
        lambda _: archive(declaring((2**25,)) + bytes(2**27)),
        "would unpack to 128 MB",
    ),
    "bounds": ("bounds.npz", lambda old: old[:100], "is damaged"),
    "dotted key": ("config.toml", lambda _: b"a" + b".a" * 50_000 + b" = 1", "dotted parts"),
    "quoted parts": ("config.toml", lambda _: b"[a" + b' . "a"' * 50_000 + b"]", "dotted parts"),
    "deep toml": ("config.toml", lambda _: b"a = " + b"[" * 10**5 + b"]" * 10**5, "nests over"),
    "long integer": ("config.toml", lambda _: b"seed = " + b"1" * 10**5, "not valid TOML"),
    "deep json": ("metrics.json", lambda _: b"[" * 10**5 + b"]" * 10**5, "nests over"),
    "fairly deep json": (
        "metrics.json",
        lambda _: b'{"a":' * 500 + b"1" + b"}" * 500,
        "nests over",
    ),
}


@pytest.mark.parametrize("name", RUN_FILES)
def test_a_runs_files(name, tmp_path, capsys):
    file, damage, message = RUN_FILES[name]
    path = shutil.copytree(SHIPPED / "bs", tmp_path / "run") / file
    path.write_bytes(damage(path.read_bytes()))
    assert main(["price", "--model", str(path.parent)]) == 2
    assert message in capsys.readouterr().err
