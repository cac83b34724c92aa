"""End a command that fails with a sentence and an exit code, never a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum

import click

from ridgestream.cli.escaping import printable
from ridgestream.errors import RidgestreamError, UnavailableError
from sketchcore.errors import InputError


class Exit(IntEnum):
    """The exit codes. 2 is click's own, for a wrong command line."""

    REFUSED = 1
    UNAVAILABLE = 3
    UNSURE = 4
    INCOMPLETE = 5
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class Failure(click.ClickException):
    """An error that ends the command with a message and an exit code."""

    def __init__(self, message: str, code: Exit = Exit.REFUSED) -> None:
        super().__init__(printable(message))
        self.exit_code = code  # type: ignore[misc]


@contextmanager
def user_errors() -> Iterator[None]:
    """Turn the errors that a user can cause into a `Failure`."""
    try:
        yield
    except RidgestreamError as error:
        code = Exit.UNAVAILABLE if isinstance(error, UnavailableError) else Exit.REFUSED
        raise Failure(error.detail, code) from None
    except InputError as error:
        raise Failure(str(error)) from None
    except BrokenPipeError:
        with suppress(OSError):  # or Python would complain when it flushes at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise click.exceptions.Exit(Exit.BROKEN_PIPE) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise Failure(f"{place}{error.strerror or error}.") from None
    except MemoryError:
        raise Failure("This does not fit into memory. `push` takes files of any size.") from None
    except KeyboardInterrupt:
        raise Failure("Interrupted.", Exit.INTERRUPTED) from None
