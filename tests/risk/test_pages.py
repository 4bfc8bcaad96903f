"""The report's page, and the examples in the docs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vg_pinn
from tests.helpers import ROOT

NUMBER = r"-?\d[\d,]*\.\d+"


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def draw_nothing(figure, target, **_):
    if isinstance(target, Path):
        target.touch()


def test_the_worked_page_runs_as_documented(command, monkeypatch):
    monkeypatch.setenv("VG_PINN_THREADS", "1")
    shutil.copytree(ROOT / "examples", "examples")
    shown = []
    for line in "".join(blocks("portfolio.md", "sh")).splitlines():
        with monkeypatch.context() as patch:
            if "calibrate" in line:
                # Drawing the six fits' pictures would take most of the time.
                patch.setattr("matplotlib.figure.Figure.savefig", draw_nothing)
            result = command(*line.split()[1:])
        assert result.status == 0, result.err
        shown += result.out.splitlines()

    def parts(line):
        numbers = [float(text.replace(",", "")) for text in re.findall(NUMBER, line)]
        return re.sub(NUMBER, "", line).split(), numbers

    for words, numbers in map(parts, "".join(blocks("portfolio.md", "text")).splitlines()):
        # The last digits are those of a fit.
        assert (words, pytest.approx(numbers, rel=0.02, abs=1)) in map(parts, shown)
    page = Path("risk.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2 and "Vega by expiry" in page


def test_a_users_text_stays_text_on_the_page(tmp_path):
    text = "<script>alert(1)</script>$\\x$"
    book = {
        "underlying": [text] * 2,
        "quantity": [1, text],
        "kind": ["stock"] * 2,
        text: [text] * 2,
    }
    inputs = {"spot": 1, "strike": 1, "maturity": 1, "rate": 0, "dividend": 0, "sigma": 0.2}
    scenarios = {"label": [text], "vol": [0.01]}
    with pytest.warns(UserWarning, match="1 bad rows"):
        report = vg_pinn.risk(book, model="bs", by=text, scenarios=scenarios, **inputs)
    report.save(tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert "<script" not in page.lower() and page.lower().count("&lt;script&gt;") >= 5


def test_a_book_split_by_name_over_dask_gives_the_same_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, names = np.random.default_rng(0), ["A", "B", "C"]
    book = {"underlying": names * 4, "quantity": random.integers(-9, 9, 12), "spot": 100}
    book |= {"strike": random.uniform(90, 110, 12), "maturity": 0.5}
    pd.DataFrame(book | {"sigma": 0.2, "nu": 0.2, "theta": -0.1}).to_csv("book.csv", index=False)
    pd.DataFrame(random.normal(0, 0.02, (200, 3)), columns=names).to_csv("scenarios.csv")
    (example,) = (block for block in blocks("risk.md", "python") if "distributed" in block)
    scope = {}
    exec(example.replace("Client(", "Client(host='127.0.0.1', dashboard_address=None, "), scope)
    whole = vg_pinn.risk("book.csv", scenarios="scenarios.csv", rate=0.04, dividend=0)
    report = scope["report"]
    assert report.total == pytest.approx(whole.total)
    assert report.value_at_risk == pytest.approx(whole.value_at_risk) and whole.value_at_risk > 0
    for table, column in (("historical", "profit"), ("grid", "profit"), ("names", "vega")):
        own, expected = (getattr(each, table)[column].to_list() for each in (report, whole))
        assert own == pytest.approx(expected, abs=1e-6)
