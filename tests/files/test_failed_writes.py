"""A write that fails loses nothing, and one that succeeds changes only the content."""

import errno
import os
import signal
import sys
import types

import pytest

import vg_pinn
from tests.helpers import OPTION, ROOT, python, shipped
from vg_pinn.cli.shell import run_command
from vg_pinn.support import files

FLAGS = [f"--{name}={value}" for name, value in OPTION.items()]
pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, links and limits are POSIX's")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_full_disk_keeps_the_old_calibration(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fit = vg_pinn.calibrate(ROOT / "examples/synthetic_chain.csv", shipped("vg"))
    names = ("calibration.json", "quotes.csv", "smiles.png", "report.html")
    for name in names:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(files, "write_json", no_space)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == dict.fromkeys(names, b"old")


def test_a_new_folder_is_not_left_half_full(tmp_path):
    with pytest.raises(KeyboardInterrupt), files.together(tmp_path / "new"):
        files.write_text(tmp_path / "new" / "first", "text")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_every_format_reports_a_full_disk(tmp_path):
    names = ["out.csv", "out.csv.gz", "out.parquet", "out.xlsx"]
    for name in names:
        (tmp_path / name).write_text("old")
    script = (
        "import resource, sys; from vg_pinn.cli import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))\n"
        f"print([main(['price', *{FLAGS}, '--method=reference', '-o', o]) for o in sys.argv[1:]])"
    )
    result = python("-c", script, *(tmp_path / name for name in names))
    assert (result.stdout.strip(), "Traceback" in result.stderr) == ("[2, 2, 2, 2]", False)
    assert all(f"{name}: File too large" in result.stderr for name in names)
    assert contents(tmp_path) == dict.fromkeys(names, b"old")


def test_output_keeps_its_mode_and_its_link(command, tmp_path):
    (target := tmp_path / "private.txt").write_text("old")
    target.chmod(0o600)
    (link := tmp_path / "link.csv").symlink_to(target)
    assert command("price", *FLAGS, "-o", link).status == 0
    assert link.is_symlink()
    assert (target.stat().st_mode & 0o777, "price" in target.read_text()) == (0o600, True)


def test_a_hangup_leaves_no_partial_file(tmp_path):
    def hung_up():
        with files.atomic(tmp_path / "out") as scratch:
            scratch.write_text("half")
            signal.raise_signal(signal.SIGHUP)
        return 0

    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    try:
        assert (run_command(hung_up), contents(tmp_path)) == (130, {})
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        assert run_command(hung_up) == 0
    finally:
        signal.signal(signal.SIGHUP, before)


def test_the_lock_on_windows(tmp_path, monkeypatch):
    """Against a stand-in for the C library's `_locking`, which fails with EACCES if it is held."""
    held = set()

    def locking(descriptor, mode, _):
        file = os.fstat(descriptor).st_ino
        if mode and file in held:
            raise OSError(errno.EACCES, "Permission denied")
        (held.add if mode else held.remove)(file)

    library = types.SimpleNamespace(locking=locking, LK_NBLCK=2, LK_UNLCK=0)
    monkeypatch.setitem(sys.modules, "msvcrt", library)
    monkeypatch.setattr(files, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(files.platformdirs, "user_cache_path", lambda *_: tmp_path / "cache")
    with files.exclusive(tmp_path / "run"), files.exclusive(tmp_path / "other"):
        again = files.exclusive(tmp_path / "other" / ".." / "run")
        with pytest.raises(ValueError, match="another process"), again:
            pass
    assert not held
