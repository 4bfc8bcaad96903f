"""Compiled code, kept in the user's cache folder. A cache that cannot be used only costs time."""

import contextlib
import hashlib
import os
from pathlib import Path

import platformdirs

from vg_pinn.support import files

CACHE_VARIABLE = "VG_PINN_CACHE"
_MAX_ENTRIES, _MAX_BYTES = 256, 1 << 24
_SUFFIX = ".kernel"
_SEAL_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    return Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("vg-pinn", False))


def _is_private(status: os.stat_result) -> bool:
    """What another user can write is never run."""
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    with contextlib.suppress(OSError, RuntimeError):
        path = folder() / (key + _SUFFIX)
        if path.is_file():
            with path.open("rb") as file:
                seal, content = file.read(_SEAL_BYTES), file.read(_MAX_BYTES)
                if _is_private(os.fstat(file.fileno())) and seal == _seal(key, content):
                    return content
    return None


def write(key: str, content: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with files.atomic(folder() / (key + _SUFFIX)) as scratch:
            scratch.touch(mode=0o600)
            scratch.write_bytes(_seal(key, content) + content)
        entries = sorted(folder().glob("*" + _SUFFIX), key=lambda path: path.stat().st_mtime)
        for oldest in entries[:-_MAX_ENTRIES]:
            oldest.unlink()
