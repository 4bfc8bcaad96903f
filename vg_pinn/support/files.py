"""Writing files so that a reader, or a crash, sees the old content or the new, never a part."""

import contextlib
import contextvars
import hashlib
import importlib
import json
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import platformdirs

from vg_pinn.errors import InputError

# Inside `together`: each finished scratch file, and the file that it is to replace.
_waiting: contextvars.ContextVar[list[tuple[Path, Path]] | None] = contextvars.ContextVar(
    "waiting", default=None
)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which replaces `path` if the block succeeds.

    An existing file keeps its permissions. Of a symbolic link, the target is replaced.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name[-50:]}")
    waiting = _waiting.get()
    try:
        if old := target.stat() if target.exists() else None:
            # Private from its first byte.
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if old:
            _take_permissions(scratch, old)
        if waiting is None:
            scratch.replace(target)
        else:
            waiting.append((scratch, target))
    except BaseException as error:
        with contextlib.suppress(OSError):
            scratch.unlink()
        if isinstance(error, OSError) and str(error.filename) in ("None", str(scratch)):
            # The user knows the file by its own name.
            raise OSError(error.errno, error.strerror or str(error), str(path)) from None
        raise


def _take_permissions(path: Path, old: os.stat_result) -> None:
    if sys.platform != "win32":
        # Anyone may keep the group, and only root the owner.
        for owner in (-1, old.st_uid):
            with contextlib.suppress(OSError):
                os.chown(path, owner, old.st_gid)
    # Some file systems have no modes.
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def together(folder: Path) -> Iterator[None]:
    """The block's atomic writes replace their files only once all of them have succeeded.

    It makes the folder, and removes a new one again if they fail.
    """
    waiting: list[tuple[Path, Path]] = []
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    token = _waiting.set(waiting)
    try:
        yield
        # A stack goes on after an interrupt, so that no files of two results stay side by side.
        with contextlib.ExitStack() as renames:
            for scratch, target in reversed(waiting):
                renames.callback(scratch.replace, target)
    finally:
        _waiting.reset(token)
        for scratch, _ in waiting:
            scratch.unlink(missing_ok=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def save_figure(figure: Any, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)
    return path


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keeps a second process out of the folder. The lock ends with the process that holds it."""
    with contextlib.ExitStack() as stack:
        if not (_lock_on_windows if sys.platform == "win32" else _lock)(folder, stack):
            raise InputError(
                f"another process is working in {folder}: wait for it, or choose another --out."
            )
        yield


def _lock(folder: Path, stack: contextlib.ExitStack) -> bool:
    """Whether it was free. It is held until the `stack` closes."""
    import fcntl

    stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _lock_on_windows(folder: Path, stack: contextlib.ExitStack) -> bool:
    """Windows locks files only. One inside the folder would keep it from being emptied."""
    msvcrt = importlib.import_module("msvcrt")
    name = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:32]
    locks = platformdirs.user_cache_path("vg-pinn", False) / "locks"
    locks.mkdir(parents=True, exist_ok=True)
    descriptor = stack.enter_context((locks / name).open("ab")).fileno()
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError:
        return False
    stack.callback(msvcrt.locking, descriptor, msvcrt.LK_UNLCK, 1)
    return True
