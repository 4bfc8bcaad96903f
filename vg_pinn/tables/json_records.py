"""JSON as a table, with a row for each record, however deep the records lie.

A record also gets the values that stand beside it on the way down, such as its expiry and the
spot. A key that is itself data, such as "calls" or a date, becomes a cell too.
"""

import collections
import json
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any, TypeAlias

from vg_pinn.errors import InputError
from vg_pinn.support.documents import parsed_json
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.table import MAX_COLUMNS, SAMPLE_ROWS, HeaderScore, NoHeader, Table

MAX_CELLS = 20_000_000
# Values by the keys that lead to them.
Fields: TypeAlias = dict[tuple[str, ...], Any]
# The way to a record, the fields that it inherits from each level, and its own.
Record: TypeAlias = tuple[tuple[str, ...], tuple[Fields, ...], Fields]

_KIND = re.compile(r"(call|put)s?(?:ExpDateMap|_?options)?|(ce|pe)", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?::-?\d+|[ T].*)?")
_NAME = re.compile(r"(?!.*\d\d)[^\W\d][\w /%().-]*")
_START = re.compile(r"""\s*(\{\s*["}]|\[\s*[\[{\]])""")


def looks_like_json(head: str) -> bool:
    return bool(_START.match(head.lstrip("\ufeff")))


def json_table(name: str, file: IO[bytes], score: HeaderScore) -> Table:
    try:
        document = parsed_json(file, _one_or_many)
    except ValueError as error:
        raise InputError(
            f"{name} is not readable JSON ({str(error)[:100]}): get it again, or save it as CSV."
        ) from None
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in _records(document, (), ()):
        groups.setdefault(record[0], []).append(record)
        if len(groups) > MAX_COLUMNS:
            raise InputError(f"{name} has over {MAX_COLUMNS:,} kinds of record: save it as CSV.")
    titles = {way: _titles(name, records) for way, records in groups.items()}
    scores = {way: score(list(own.values())) for way, own in titles.items()}
    if not any(scores.values()):
        raise NoHeader(name, (list(own.values()) for own in titles.values()))
    rivals = [way for way in groups if 2 * scores[way] > max(scores.values())]
    way = max(rivals, key=lambda way: (len(groups[way]), scores[way]))
    records, keys = groups[way], list(titles[way])
    if len(records) * len(keys) > MAX_CELLS:
        raise InputError(f"{name} would have over {MAX_CELLS:,} cells: save it as CSV.")

    def cells(record: Record) -> list[str]:
        fields = {k: v for level in (*record[1], record[2]) for k, v in level.items()}
        return [cell_of(fields.get(key)) for key in keys]

    others = ", ".join(_shown(other) for other in rivals[:10] if other != way)
    return Table(
        header=list(titles[way].values()),
        rows=enumerate(map(cells, records), 1),
        form=f"JSON, the records at {_shown(way)}; a line is a record's number",
        sample=list(map(cells, records[:SAMPLE_ROWS])),
        notes=[f"reading the records at {_shown(way)}, and not those at {others}."] * bool(others),
    )


def _shown(way: tuple[str, ...]) -> str:
    return ".".join(way)[:100] or "the top"


def _one_or_many(content: bytes) -> Any:
    """One document, or one on each line."""
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in content.splitlines() if line.strip()]


def _records(node: Any, way: tuple[str, ...], above: tuple[Fields, ...]) -> Iterator[Record]:
    if isinstance(node, list):
        for item in node:
            yield from _records(item, way, above)
    elif isinstance(node, dict) and (rows := _frame_rows(node)) is not None:
        yield from ((way, above, row) for row in rows)
    elif isinstance(node, dict):
        is_map = _is_map(node)
        inner = {k: v for k, v in node.items() if is_map or _holds_records(k, v)}
        fields = _flat({k: v for k, v in node.items() if k not in inner})
        if not inner:
            yield from [(way, above, fields)] if fields else ()
            return
        # Inherited keys start with "", so that they are never a record's own.
        above = (*above, {("", *keys): value for keys, value in fields.items()})
        for key, value in inner.items():
            told = _told_by(key, is_map)
            yield from _records(value, (*way, "*" if told else key), (*above, told))


def _told_by(key: str, is_map: bool) -> Fields:
    if kind := _KIND.fullmatch(key):
        return {("", "kind"): kind[1] or kind[2]}
    if date := _DATE.fullmatch(key):
        return {("", "expiry"): date[1]}
    if is_map:
        return {("", "key" if key.replace(".", "").isdecimal() else "symbol"): key}
    return {}


def _is_map(node: Mapping[str, Any]) -> bool:
    """Whether its keys are data, such as dates, strikes or symbols, and not names of fields."""
    return bool(node) and all(
        isinstance(value, (dict, list)) and not _NAME.fullmatch(key) for key, value in node.items()
    )


def _holds_records(key: str, value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict)
    return isinstance(value, dict) and bool(
        _KIND.fullmatch(key)
        or _is_map(value)
        or _frame_rows(value) is not None
        or any(_holds_records(k, v) for k, v in value.items())
    )


def _flat(node: Mapping[str, Any], keys: tuple[str, ...] = ()) -> Fields:
    fields: Fields = {}
    for key, value in node.items():
        # Yahoo gives a number with its printed form: {"raw": 1.5, "fmt": "1.50"}.
        value = value["raw"] if isinstance(value, dict) and "raw" in value else value
        if isinstance(value, dict):
            fields |= _flat(value, (*keys, key))
        elif not isinstance(value, list):
            fields[(*keys, key)] = value
    return fields


def _frame_rows(node: Mapping[str, Any]) -> Iterator[Fields] | None:
    """Of a data frame that was saved by its columns, or as a header with rows."""
    header, rows = node.get("columns"), node.get("data")
    if isinstance(header, list) and isinstance(rows, list):
        lists = (row for row in rows if isinstance(row, list))
        return (_flat(dict(zip(map(str, header), row, strict=False))) for row in lists)
    columns = {k: v for k, v in node.items() if isinstance(v, (dict, list)) and v}
    if len(columns) < max(2, len(node) - 1) or len(set(map(len, columns.values()))) > 1:
        return None
    first = next(iter(columns.values()))
    cells = [list(v.values()) if isinstance(v, dict) else v for v in columns.values()]
    if any(isinstance(column[0], (dict, list)) for column in cells) or (
        isinstance(first, dict) and not next(iter(first)).isdecimal()
    ):
        return None
    return (_flat(dict(zip(columns, row, strict=True))) for row in zip(*cells, strict=True))


def _titles(name: str, records: list[Record]) -> dict[tuple[str, ...], str]:
    """A field has its last key for a title, unless that would say too little."""
    levels = {id(level): level for _, above, own in records for level in (own, *above)}
    keys = list(dict.fromkeys(key for level in levels.values() for key in level))
    if len(keys) > MAX_COLUMNS:
        raise InputError(f"{name} has over {MAX_COLUMNS:,} columns: remove some.")
    own = collections.Counter(key[-1] for key in keys if key[0] or len(key) == 1)

    def title(key: tuple[str, ...]) -> str:
        if not key[0] and len(key) > 1:
            # The bid beside a list of options is the underlying's.
            return ".".join(("parent",) * (len(key) == 2 and key[1] in own) + key[1:])
        is_clear = own[key[-1]] == 1 and "underl" not in "".join(key[:-1]).lower()
        return key[-1] if is_clear else ".".join(key)

    return {key: title(key) for key in keys}
