"""Writing files so that a reader, or a crash, sees the old content or the new, never a part."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vg_pinn.errors import InputError

if os.name == "posix":
    import fcntl


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_versioned_json(path: Path, supported: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}): restore it from a copy.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged (it is no JSON object): restore it from a copy.")
    check_format_version(path, content.get("format_version"), supported)
    return content


def check_format_version(path: Path, found: object, supported: int) -> None:
    if found not in range(1, supported + 1):
        raise InputError(
            f"{path} has format_version {found!r}, and this release reads up to {supported}: "
            "upgrade vg-pinn."
        )


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keeps a second process out of the folder. The lock ends with the process that holds it."""
    if os.name != "posix":
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another process is working in {folder}: wait for it, or choose another --out."
            ) from None
        yield
    finally:
        os.close(descriptor)
