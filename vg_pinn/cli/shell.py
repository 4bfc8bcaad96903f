"""What every command shares: argument parsing, messages and exit statuses."""

import argparse
import contextlib
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from vg_pinn.errors import InputError, TrainingDiverged
from vg_pinn.tables.dates import DATE_ORDERS
from vg_pinn.tables.numbers import DECIMAL_MARKS

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # By default argparse takes -1e-3 and -14% for flags.
        self._negative_number_matcher = re.compile(r"^-\.?\d")


def counting_number(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not allowed: give a whole number, 1 or more")
    return int(text)


class _ColumnAction(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        name, equals, header = str(values).partition("=")
        if not (equals and name.strip()):
            parser.error(f"--column {values!r}: give NAME=HEADER, as in --column strike=Basis")
        if name.strip() in namespace.columns:
            parser.error(f"--column gives {name.strip()} twice: choose one header for it")
        namespace.columns = namespace.columns | {name.strip(): header}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    reading = parser.add_argument_group("reading, for what the file leaves ambiguous")
    reading.add_argument(
        "--column",
        action=_ColumnAction,
        dest="columns",
        default={},
        metavar="NAME=HEADER",
        help="read the column HEADER as NAME, such as strike, days or 'rate (%%)'; may be repeated",
    )
    reading.add_argument(
        "--explain", action="store_true", help="say how the file is read, and stop"
    )
    reading.add_argument(
        "--expiry-time", metavar="HH:MM", help="of expiries without one; may have a zone"
    )
    reading.add_argument("--decimal", choices=tuple(DECIMAL_MARKS), help="the decimal mark")
    reading.add_argument("--date-order", choices=DATE_ORDERS, help="of dates like 01/02/2027")
    reading.add_argument("--encoding", help="the code page of a file that is not Unicode")
    reading.add_argument("--sheet", help="a sheet of an xlsx file, a file in a zip, a list in JSON")


def add_schedule_arguments(group: Any) -> None:
    add = group.add_argument
    add("--dividends", type=Path, metavar="FILE", help="cash: ex_date, amount, and any underlying")
    add("--project-dividends", action="store_true", help="carry their last amount and spacing on")
    add("--rates", type=Path, metavar="FILE", help="zero rates, discount factors or par yields")


def dispatch(parser: Parser, modules: Sequence[ModuleType], arguments: Sequence[str] | None) -> int:
    """Each module is a command, with `add_arguments`, `run`, and its docstring for help."""
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in modules:
        name = module.__name__.rpartition(".")[2]
        subparser = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        try:
            module.add_arguments(subparser)
        except InputError as error:
            note(f"error: {error}")
            return BAD_INPUT
        subparser.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    return run_command(lambda: options.run(options))


def note(message: object) -> None:
    print(message, file=sys.stderr)


def show(text: str) -> None:
    """The screen may lack the letters of a user's text."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def run_command(command: Callable[[], int]) -> int:
    """Turns the failures that users can cause into one line and an exit status."""
    # A command that is terminated, or loses its terminal, cleans up as an interrupted one does.
    # Under nohup, SIGHUP stays ignored.
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, signal.default_int_handler)
        for number in endings
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            return command()
    except (InputError, TrainingDiverged) as error:
        note(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except ModuleNotFoundError as error:
        note(
            f"error: this needs {error.name}, which is not installed: add it and the rest with "
            "`pip install -r requirements.txt`."
        )
        return BAD_INPUT
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep Python from flushing to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        path = f"{error.filename}: " if error.filename else ""
        note(f"error: {path}{error.strerror or error}. Check the path, its rights and free space.")
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        # The terminal may be gone.
        with contextlib.suppress(OSError):
            note(f"\ninterrupted. {interrupt}".rstrip())
        return INTERRUPTED
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
