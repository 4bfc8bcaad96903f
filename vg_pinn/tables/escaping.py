"""Keeping a user's text from being run as a formula when a spreadsheet opens a CSV file.

A formula can start a cell. It can also follow a separator or a line break inside one, since a
spreadsheet set for another separator splits there and ignores our quotes.
"""

import functools
import re

_TRIGGERS, _SIGNS = "=@＝＠＋－", "+-"
# What a spreadsheet skips on its way to one.
_SKIPPED = r'[ "\x00-\x08\x0b\x0c\x0e-\x1f\xa0\u200b\u3000\ufeff]*'


def _separators(delimiter: str) -> str:
    return ",;".replace(delimiter, "") + r"\t\r\n"


def suspects(delimiter: str) -> str:
    """A pattern, for polars too, that every cell which `as_text` changes has somewhere."""
    return rf"^[\t\r\n]|(?:^|[{_separators(delimiter)}]){_SKIPPED}[{_TRIGGERS}{_SIGNS}]"


@functools.cache
def _formula(delimiter: str) -> re.Pattern[str]:
    separators = _separators(delimiter)
    number = rf"[\d.,$€£ \xa0\u202f'-]{{0,60}}(?:[eE][+-]?\d+)? ?%? *(?:[{separators}]|\Z)"
    start = rf"{_SKIPPED}+(?:[{_TRIGGERS}]|[{_SIGNS}](?!{number}))"
    return re.compile(rf"\A(?=[\t\r\n])|(?:\A|(?<=[{separators}]))(?={start})")


def as_text(cell: str, delimiter: str) -> str:
    """With an apostrophe before each place where a formula could start. Numbers need none."""
    return _formula(delimiter).sub("'", cell)
