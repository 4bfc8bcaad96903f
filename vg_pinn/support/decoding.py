"""Finding the encoding of a text file that a person saved."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from vg_pinn.errors import InputError

_MAX_TOML_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(path: Path) -> str | None:
    """The file's Unicode encoding, or None if it is in a code page, which no file declares."""
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        # Unmarked UTF-16 has a zero byte beside every ASCII character.
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2:
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            decoder.decode(head)
            while block := file.read(1 << 20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return None
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _MAX_TOML_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a settings file: check the path.")
    try:
        # Every setting is ASCII, so the code page can only affect comments.
        return tomllib.loads(path.read_text(unicode_encoding(path) or "latin-1"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it and run again.") from None
