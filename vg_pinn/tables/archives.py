"""Zip archives: opening one within limits, and taking out the files that may be tables."""

import re
import shutil
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO

from vg_pinn.errors import InputError

MAX_MEMBERS, MAX_BYTES = 10_000, 1_000_000_000
# Every one of them is opened, to find the table.
MAX_CANDIDATES = 20
# The list of an archive's members is read whole, before their number is known.
_MAX_DIRECTORY_BYTES = 200 * MAX_MEMBERS
_END_RECORD = b"PK\x05\x06"
_NO_TABLE = re.compile(r"(?i)(^|/)(__MACOSX/|\.\w)|\.(pdf|png|jpe?g|gif|docx?|md|html?)$")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, struct.error)


def open_archive(name: str, file: IO[bytes]) -> zipfile.ZipFile:
    too_many = InputError(f"{name} holds over {MAX_MEMBERS:,} files: unpack the table from it.")
    try:
        file.seek(max(0, file.seek(0, 2) - (1 << 17)))
        tail = file.read()
        end = tail.rfind(_END_RECORD)
        if end >= 0 and struct.unpack_from("<I", tail, end + 12)[0] > _MAX_DIRECTORY_BYTES:
            raise too_many
        archive = zipfile.ZipFile(file)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not a readable xlsx or zip file ({str(error)[:100]}): get it again."
        ) from None
    if len(archive.infolist()) > MAX_MEMBERS:
        raise too_many
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name == "_rels/.rels" or name.startswith("xl/") for name in archive.namelist())


def candidates(name: str, archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    if "mimetype" in archive.namelist():
        raise InputError(f"{name} is an OpenDocument file: save it as xlsx or CSV.")
    members = (member for member in archive.infolist() if not member.is_dir())
    return {m.filename: m for m in members if not _NO_TABLE.search(m.filename)}


def check_sizes(name: str, members: list[zipfile.ZipInfo]) -> None:
    """No member can give more than its stated size."""
    if len(members) > MAX_CANDIDATES:
        raise InputError(f"{name} holds {len(members):,} files: name one with --sheet.")
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(f"{name} is over 1 GB once unpacked: unpack the table from it.")


def unpack(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> None:
    """To `path`: the member's own name never reaches the file system."""
    if member.flag_bits & 1:
        raise InputError(f"{name} has a password: unpack the table from it.")
    # The other methods are unpacked with no bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is packed by another method than deflate: unpack it.")
    try:
        with archive.open(member) as source, path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged ({str(error)[:100]}): get it again.") from None
