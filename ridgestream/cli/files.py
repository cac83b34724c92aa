"""Open the files that commands read and write. `-` is standard input or output."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import click

STANDARD = "-"


@contextmanager
def reading(path: str) -> Iterator[BinaryIO]:
    if path != STANDARD:
        with Path(path).open("rb") as file:
            yield file
    elif sys.stdin is None or sys.stdin.isatty():
        raise click.UsageError("Name a file, or pipe one in.")
    else:
        yield sys.stdin.buffer


def read_all(path: str) -> bytes:
    with reading(path) as file:
        return file.read()


@contextmanager
def on_disk(*paths: str | None) -> Iterator[list[str | None]]:
    """Give paths that can be read twice. Standard input and pipes are copied to files first."""
    with ExitStack() as stack:
        found = list(paths)
        for at, path in enumerate(paths):
            if path is not None and (path == STANDARD or not Path(path).is_file()):
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
                with reading(path) as source, copy.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
                found[at] = str(copy)
        yield found


@contextmanager
def writing(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file to write. It appears whole when the block ends, or stays as it was."""
    if path == STANDARD:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
        with Path(path).open("wb") as file:
            yield file
    else:
        with _replacing(Path(path).resolve()) as file:
            yield file


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".ridgestream-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                draft.chmod(path.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def sync_directory(directory: Path) -> None:
    """Make the renames in it outlast a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
