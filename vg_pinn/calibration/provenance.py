"""What a calibration came from, as calibration.json records it."""

import hashlib
import inspect
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.calibration.result import Calibration
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.support.version import VERSION

_FILES = ("cash_dividends", "rates", "start_from")


def source_of(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The chain's file, the other arguments that are not at their defaults, and the version."""
    flags = {}
    for name, parameter in inspect.signature(function).parameters.items():
        value = arguments[name]
        is_file = name in _FILES and isinstance(value, str | os.PathLike)
        plain = file_of(value) if is_file else _plain(value)
        if name != "chain" and plain not in (parameter.default, {}, []):
            flags[name] = plain
    return file_of(arguments["chain"]) | {"flags": flags, "version": VERSION}


def file_of(source: Any) -> dict[str, str | None]:
    """Its name without the folder. Only a regular file has a digest, as a pipe is read once."""
    if not isinstance(source, str | os.PathLike):
        return {"file": None, "sha256": None}
    path, digest = Path(source), None
    if path.is_file():
        with path.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
    return {"file": path.name, "sha256": digest}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return Path(value).name
    if isinstance(value, Pricer | Calibration):
        return f"a {type(value).__name__}"
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return value if value is None or is_number else str(value)
