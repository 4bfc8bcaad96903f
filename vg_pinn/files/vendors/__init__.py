"""How vendors write option chains: one file each, with a `VENDOR`. A new one is found by itself."""

import functools
import importlib
import pkgutil
from typing import Any

from vg_pinn.files.vendors.base import Vendor


def descriptions(package: str, name: str) -> tuple[Any, ...]:
    """What each module of the package, but its `base`, holds under that name."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    names = sorted(module.name for module in modules if module.name != "base")
    return tuple(getattr(importlib.import_module(f"{package}.{own}"), name) for own in names)


@functools.cache
def all_vendors() -> tuple[Vendor, ...]:
    return descriptions(__name__, "VENDOR")
