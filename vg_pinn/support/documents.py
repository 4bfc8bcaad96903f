"""Reading TOML and JSON within limits, so that a damaged or hostile file is refused at once."""

import io
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from vg_pinn.errors import InputError
from vg_pinn.support.decoding import unicode_encoding

_MAX_TOML_BYTES, _MAX_JSON_BYTES, _MAX_DEPTH = 1 << 20, 1 << 25, 32
_MAX_CONTAINERS = 1_000_000
# Python's TOML parser takes time and memory in the square of the number of a key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{_MAX_DEPTH}}}")


def read_toml(path: Path) -> dict[str, Any]:
    def parse(content: bytes) -> Any:
        # Every setting is ASCII, so the code page can only affect comments.
        encoding = unicode_encoding(io.BytesIO(content)) or "latin-1"
        text = io.TextIOWrapper(io.BytesIO(content), encoding).read()
        if _LONG_KEY.search(text):
            raise ValueError(f"a key has over {_MAX_DEPTH} dotted parts")
        return tomllib.loads(text)

    try:
        with path.open("rb") as file:
            return _parsed(file, parse, _MAX_TOML_BYTES)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it and run again.") from None


def read_json(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = parsed_json(file)
        if not isinstance(content, dict):
            raise ValueError("it is no JSON object")
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}): restore it from a copy.") from None
    return content


def parsed_json(file: IO[bytes], parse: Callable[[bytes], Any] = json.loads) -> Any:
    """Raises `ValueError` for a file that is damaged or beyond a limit."""

    def counted(content: bytes) -> Any:
        # Each of them takes far more memory than its two characters.
        if content.count(b"{") + content.count(b"[") > _MAX_CONTAINERS:
            raise ValueError(f"it has over {_MAX_CONTAINERS:,} objects and lists")
        return parse(content)

    return _parsed(file, counted, _MAX_JSON_BYTES)


def _parsed(file: IO[bytes], parse: Callable[[bytes], Any], most: int) -> Any:
    if len(content := file.read(most + 1)) > most:
        raise ValueError(f"it is over {most >> 20} MB, too large for such a file")
    too_deep = ValueError(f"it nests over {_MAX_DEPTH} deep")
    try:
        level = [document := parse(content)]
    except RecursionError:
        raise too_deep from None
    for _ in range(_MAX_DEPTH):
        nested = (
            v.values() if isinstance(v, dict) else v for v in level if isinstance(v, (dict, list))
        )
        level = [item for items in nested for item in items]
    if level:
        raise too_deep
    return document


def read_versioned_json(path: Path, supported: int) -> dict[str, Any]:
    content = read_json(path)
    check_format_version(path, content.get("format_version"), supported)
    return content


def check_format_version(path: Path, found: object, supported: int) -> None:
    if found not in range(1, supported + 1):
        raise InputError(
            f"{path} has format_version {repr(found)[:40]}, and this release reads up to "
            f"{supported}: upgrade vg-pinn."
        )
