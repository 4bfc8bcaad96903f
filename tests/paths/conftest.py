from tests.risk.conftest import command, fit

__all__ = ["command", "fit"]
