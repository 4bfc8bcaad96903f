"""How vendors write option chains: one file each, with a `VENDOR`. A new one is found by itself."""

import functools
import importlib
import pkgutil

from vg_pinn.files.vendors.base import Vendor


@functools.cache
def all_vendors() -> tuple[Vendor, ...]:
    names = sorted(
        module.name for module in pkgutil.iter_modules(__path__) if module.name != "base"
    )
    return tuple(importlib.import_module(f"{__name__}.{name}").VENDOR for name in names)
