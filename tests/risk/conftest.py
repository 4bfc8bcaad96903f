from tests.files.conftest import command

__all__ = ["command"]
