"""Finding the encoding of a text file that a person saved."""

import codecs
from typing import IO

_BLOCK_BYTES = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(file: IO[bytes]) -> str | None:
    """The file's Unicode encoding, or None if it is in a code page, which no file declares.

    It reads from the start, and goes back there.
    """
    try:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        # Unmarked UTF-16 has a zero byte beside every ASCII character.
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2:
                return encoding
        decoder = codecs.getincrementaldecoder("utf-8")()
        decoder.decode(head)
        while block := file.read(_BLOCK_BYTES):
            decoder.decode(block)
            if len(block) == _BLOCK_BYTES and b"\n" not in block and b"\r" not in block:
                # Its reader will refuse so long a line, and need not wait for the rest.
                return "utf-8"
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return None
    finally:
        file.seek(0)
    return "utf-8"
