"""The modules in which a user registers models and payoffs."""

import importlib
import os

from vg_pinn.errors import InputError

PLUGINS = "VG_PINN_PLUGINS"


def import_plugins() -> None:
    """The user names them, never a run's files."""
    for module in os.environ.get(PLUGINS, "").replace(",", " ").split():
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise InputError(
                f"{PLUGINS} names {module!r}, which cannot be imported ({error}): "
                "install it, or add its folder to PYTHONPATH."
            ) from None
