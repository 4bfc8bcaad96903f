"""JSON as a table, with a row for each record, however deep the records lie.

A record also gets the values that stand beside it on the way down, such as its expiry and the
spot. A key that is itself data, such as "calls" or a date, becomes a cell too.
"""

import collections
import json
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any, TypeAlias

from vg_pinn.errors import InputError, suggest
from vg_pinn.support.documents import parsed_json
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.table import MAX_COLUMNS, SAMPLE_ROWS, HeaderScore, NoHeader, Table, listed

MAX_CELLS = 20_000_000
# Keys, from the outside in.
Way: TypeAlias = tuple[str, ...]
# Values by the keys that lead to them.
Fields: TypeAlias = dict[Way, Any]
# The way to a record, the fields that it inherits from each level, and its own.
Record: TypeAlias = tuple[Way, tuple[Fields, ...], Fields]

_KIND = re.compile(r"(call|put)s?(?:ExpDateMap|_?options)?|(ce|pe)", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?::-?\d+|[ T].*)?")
_NAME = re.compile(r"(?!.*\d\d)[^\W\d][\w /%().-]*")
_START = re.compile(r"""\s*(\{\s*["}]|\[\s*[\[{\]])""")


def looks_like_json(head: str) -> bool:
    return bool(_START.match(head.lstrip("\ufeff")))


def json_table(name: str, file: IO[bytes], score: HeaderScore, wanted: str | None) -> Table:
    """`wanted` is the way to the records, where several lists of them are tables."""
    try:
        document = parsed_json(file, _one_or_many)
    except ValueError as error:
        raise InputError(
            f"{name} is not readable JSON ({str(error)[:100]}): get it again, or save it as CSV."
        ) from None
    groups: dict[Way, list[Record]] = {}
    for record in _records(document, (), ()):
        groups.setdefault(record[0], []).append(record)
        if len(groups) > MAX_COLUMNS:
            raise InputError(f"{name} has over {MAX_COLUMNS:,} kinds of record: save it as CSV.")
    titles = {way: _titles(name, records) for way, records in groups.items()}
    way = _chosen(name, groups, titles, score, wanted)
    records, keys = groups[way], list(titles[way])
    if len(records) * len(keys) > MAX_CELLS:
        raise InputError(f"{name} would have over {MAX_CELLS:,} cells: save it as CSV.")

    def cells(record: Record) -> list[str]:
        fields = {k: v for level in (*record[1], record[2]) for k, v in level.items()}
        return [cell_of(fields.get(key)) for key in keys]

    return Table(
        header=list(titles[way].values()),
        rows=enumerate(map(cells, records), 1),
        form=f"JSON, the records at {_shown(way)}; a line is a record's number",
        sample=list(map(cells, records[:SAMPLE_ROWS])),
    )


def _chosen(
    name: str,
    groups: Mapping[Way, list[Record]],
    titles: Mapping[Way, dict[Way, str]],
    score: HeaderScore,
    wanted: str | None,
) -> Way:
    def merit(way: Way) -> int:
        """0 for records that add nothing to what they inherit, such as a trade's fills."""
        inherited = [title for key, title in titles[way].items() if len(key) > 1 and not key[0]]
        whole = score(list(titles[way].values()))
        return whole if whole > score(inherited) else 0

    if not any((merits := {way: merit(way) for way in groups}).values()):
        raise NoHeader(name, (list(own.values()) for own in titles.values()))
    if wanted is not None:
        ways = {_shown(way): way for way in groups if merits[way]}
        if wanted not in ways:
            raise InputError(f"{name} has no records at {wanted!r}: {suggest(wanted, ways)}")
        return ways[wanted]
    rivals = [way for way in groups if 4 * merits[way] >= 3 * max(merits.values())]
    best = max(rivals, key=lambda way: (len(groups[way]), merits[way]))
    # Some sources list a few of their records again.
    others = [way for way in rivals if way != best[: len(way)]]
    known = {frozenset(own.items()) for *_, own in groups[best]} if others else set()
    others = [w for w in others if any(frozenset(r[2].items()) not in known for r in groups[w])]
    if others:
        places = listed([_shown(way) for way in (best, *others)])
        raise InputError(f"{name} has tables at {places}: name one with --sheet.")
    return best


def _shown(way: Way) -> str:
    return ".".join(way)[:100] or "the top"


def _one_or_many(content: bytes) -> Any:
    """One document, or one on each line."""
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in content.splitlines() if line.strip()]


def _records(node: Any, way: Way, above: tuple[Fields, ...]) -> Iterator[Record]:
    if isinstance(node, list):
        for item in node:
            yield from _records(item, way, above)
    elif isinstance(node, dict) and (rows := _frame_rows(node)) is not None:
        yield from ((way, above, row) for row in rows)
    elif isinstance(node, dict):
        is_map = _is_map(node)
        inner = {k: v for k, v in node.items() if is_map or _holds_records(k, v)}
        fields = _flat({k: v for k, v in node.items() if k not in inner})
        yield from [(way, above, fields)] if fields else ()
        if inner:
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


def _flat(node: Mapping[str, Any], keys: Way = ()) -> Fields:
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


def _titles(name: str, records: list[Record]) -> dict[Way, str]:
    """A field has its last key for a title, unless that would say too little."""
    levels = {id(level): level for _, above, own in records for level in (own, *above)}
    keys = list(dict.fromkeys(key for level in levels.values() for key in level))
    if len(keys) > MAX_COLUMNS:
        raise InputError(f"{name} has over {MAX_COLUMNS:,} columns: remove some.")
    own = collections.Counter(key[-1] for key in keys if key[0] or len(key) == 1)

    def title(key: Way) -> str:
        if not key[0] and len(key) > 1:
            # The bid beside a list of options is the underlying's.
            return ".".join(("parent",) * (len(key) == 2 and key[1] in own) + key[1:])
        is_clear = own[key[-1]] == 1 and "underl" not in "".join(key[:-1]).lower()
        return key[-1] if is_clear else ".".join(key)

    return {key: title(key) for key in keys}
