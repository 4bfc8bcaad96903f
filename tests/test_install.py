"""The package, installed away from the checkout."""

import importlib.metadata
import os
import re
import shutil
import subprocess

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.helpers import ROOT, python

PIP = ["-m", "pip", "--quiet", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("vg_pinn", "tuner"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(requirement, target):
    result = python(*PIP, "install", *OFFLINE, "--target", target, requirement, cwd=target.parent)
    assert result.returncode == 0, result.stderr


def installed_files(target):
    return {
        path.relative_to(target): path.read_bytes()
        for package in ("vg_pinn", "tuner")
        for path in (target / package).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


def test_a_wheel_prices_trains_and_exports(source, tmp_path):
    assert python(*PIP, "wheel", *OFFLINE, "-w", tmp_path, source).returncode == 0
    install(next(tmp_path.glob("*.whl")), site := tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    priced = python(
        site / "bin/vg-pinn", "price", ROOT / "examples/book.csv", "--method=reference", **options
    )
    assert (priced.returncode, len(priced.stdout.splitlines())) == (0, 5)
    # One process for the rest, to import TensorFlow once.
    program = f"""
import vg_pinn.cli as cli
assert cli.__file__.startswith({str(site)!r})
assert cli.main(["price", {str(ROOT / "examples/book.csv")!r}, "-o", "priced.csv"]) == 0
assert cli.main("train --recipe paper --model bs --steps 2 --layers 1 --width 2".split()) == 0
assert cli.main("export --model runs/bs-paper-1 --out base".split()) == 0
"""
    result = python("-c", program, **options)
    assert result.returncode == 0, result.stderr
    assert ",network," in (tmp_path / "priced.csv").read_text()
    assert (tmp_path / "base/1/saved_model.pb").exists()


def with_dependencies(names):
    found, waiting = set(), list(names)
    while waiting:
        if (name := canonicalize_name(waiting.pop())) not in found:
            found.add(name)
            needs = map(Requirement, importlib.metadata.requires(name) or ())
            waiting += [r.name for r in needs if not r.marker or r.marker.evaluate({"extra": ""})]
    return found


def test_the_pricing_only_install_does_all_but_train(tmp_path):
    page = (ROOT / "docs/install.md").read_text(encoding="utf-8")
    present = with_dependencies(re.search(r"pip install -c \S+ (.*)", page)[1].split())
    absent = [
        module
        for module, sources in importlib.metadata.packages_distributions().items()
        if not {"vg-pinn", *present} & set(map(canonicalize_name, sources))
    ]
    assert {"tensorflow", "keras", "pandas"} <= set(absent)
    program = f"""
import sys
sys.modules.update(dict.fromkeys(set({absent!r}) - set(sys.modules)))
from vg_pinn.cli import main
assert main(["price", {str(ROOT / "examples/book.csv")!r}, "--greeks", "-o", "priced.xlsx"]) == 0
assert main(["calibrate", {str(ROOT / "examples/synthetic_chain.csv")!r}, "--out", "fit"]) == 0
assert main(["export", "--model", "bs", "--out", "served"]) == 2
sys.exit(main(["train", "--out", "run"]))
"""
    result = python("-c", program, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert result.returncode == 2, result.stderr
    assert result.stderr.endswith("`pip install -r requirements.txt`.\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit", "priced.xlsx"]


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_installs_every_file(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "test"]):
        subprocess.run(["git", *command], cwd=source, check=True, capture_output=True)
    install(f"git+{source.as_uri()}", tmp_path / "site")
    assert installed_files(tmp_path / "site") == installed_files(ROOT)
    assert (tmp_path / "site/bin/vg-pinn").exists()
