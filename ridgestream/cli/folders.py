"""List the files of a table that Spark, Hive, DuckDB, Dask or pandas has written as a folder."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

from ridgestream.cli.exit_codes import Failure
from sketchcore.io.names import listing, quote

_MISSING = "__HIVE_DEFAULT_PARTITION__"
_PARTITION = re.compile(r"[^=.][^=]*=.*", re.DOTALL)
_HIDDEN = re.compile(r"[._].*|~\$.*|.*_\$folder\$|Thumbs\.db|desktop\.ini", re.DOTALL)
_NO_ROWS = re.compile(
    r"(?i)(readme|licen[sc]e|manifest)(\.\w+)?|.*\.(md|rst|pdf|html?|png|jpe?g|svg|py|ipynb|r|sh"
    r"|sql|ya?ml|toml|xml|log|crc|md5|sha\d*|metadata|tmp|[a-z]+\.part|inprogress|crdownload|lock|bak)"
)
# Tables whose folders also hold files of deleted or outdated rows, by the mark that they leave.
_VERSIONED = {
    "_delta_log": "Delta Lake",
    "metadata/*.metadata.json*": "Iceberg",
    ".hoodie": "Hudi",
}
# Marks of a job that may have left files that are no part of the table.
_UNFINISHED = re.compile(r"_temporary|_spark_metadata|_started_\d+")


@dataclass(frozen=True)
class Part:
    """One file of a folder, with the partition that it lies in, such as `("shop=north",)`."""

    path: Path
    partition: tuple[str, ...]


@dataclass
class Folder:
    """A folder's files of rows, in an order that depends only on their names."""

    path: Path
    parts: list[Part] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def levels(self) -> dict[str, list[str]]:
        """Return the values that each partition column takes."""
        levels: dict[str, dict[str, None]] = {}
        for part in self.parts:
            for name, _, value in (pair.partition("=") for pair in part.partition):
                levels.setdefault(name, {}).update({value: None} if value else {})
        return {name: list(values) for name, values in levels.items()}

    def replaced(self, pushed: set[Path]) -> tuple[Path, Path] | None:
        """Return a file that was pushed and is gone, and a new one that may hold its rows.

        That is so if it lies in the same place, or if the table has other partition columns now.
        """
        new = [part.path.resolve() for part in self.parts if part.path.resolve() not in pushed]
        places = {path.parent: path for path in new}
        columns = {_partition_columns(place) for place in places}
        for gone in sorted(path for path in pushed if not path.exists()) if new else ():
            if gone.parent in places or _partition_columns(gone.parent) not in columns:
                return gone, places.get(gone.parent, new[0])
        return None


def list_folder(path: Path) -> Folder:
    """Return the files below a folder. Refuses one that holds no rows, or outdated ones."""
    folder = Folder(path)
    _refuse_versioned(_table_of(path))
    others, above = [], _partition_folders(path)
    for file in _walk(path, (), folder.warnings):
        if _NO_ROWS.fullmatch(file.name):
            others.append(str(file.relative_to(path)))
        else:
            names = [*above, *file.parent.relative_to(path).parts]
            folder.parts.append(Part(file, tuple(map(_pair, filter(_PARTITION.fullmatch, names)))))
    if others:
        folder.warnings.append(f"{path}: left out {listing(others, 5)}. Name a file to push it.")
    if not folder.parts:
        raise Failure(f"{path} has no files of rows. Those that begin with . or _ are left out.")
    return folder


def lone_file_warnings(path: Path, constant: Sequence[str]) -> list[str]:
    """Return what a user should know who names a file of a table, and not its folder."""
    warnings, given = [], {pair.partition("=")[0] for pair in constant}
    if names := [name for name in _partition_columns(path.parent) if name not in given]:
        warnings.append(
            f"A file that is named by itself does not get the column {listing(names)} from the "
            "partition that it lies in. Push the folder, or use --constant."
        )
    if kind := _versioned_kind(_table_of(path.parent)):
        warnings.append(
            f"A file is part of a table in the format {kind}, so its rows may have been deleted "
            "or replaced. Export the table's current rows as Parquet, and push those."
        )
    return warnings


def _walk(folder: Path, above: tuple[Path, ...], warnings: list[str]) -> Iterator[Path]:
    if (real := folder.resolve()) in above:
        raise Failure(f"{folder} is a link to a folder that holds it. Remove the link.")
    _refuse_versioned(folder)
    entries = sorted(folder.iterdir(), key=_order)
    if mark := next((entry.name for entry in entries if _UNFINISHED.fullmatch(entry.name)), None):
        warnings.append(
            f"{folder} holds {quote(mark)}, so a job may be writing to it, or may have left files "
            "that are no part of the table. All files there are sent."
        )
    for entry in entries:
        if entry.is_dir() and (
            _PARTITION.fullmatch(entry.name) or not _HIDDEN.fullmatch(entry.name)
        ):
            yield from _walk(entry, (*above, real), warnings)
        elif not _HIDDEN.fullmatch(entry.name):
            entry.stat()  # a link to nothing is found before anything is sent
            if entry.is_file():
                yield entry


def _order(path: Path) -> tuple[bool, list[str | int], str]:
    """Sort 2 before 10, and missing values last, as a first batch should not lack a column."""
    words = re.split(r"([0-9]+)", path.name)
    is_missing = path.name.endswith(("=", "=NULL", _MISSING))
    return is_missing, [int(word) if at % 2 else word for at, word in enumerate(words)], path.name


def _pair(folder: str) -> str:
    """Return a partition's folder as `name=value`, without escapes, and empty if it is missing."""
    name, _, value = folder.partition("=")
    return f"{unquote(name)}={'' if value == _MISSING else unquote(value)}"


def _partition_folders(folder: Path) -> list[str]:
    """Return the names of the partition's folders at the end of a path."""
    return list(takewhile(_PARTITION.fullmatch, reversed(folder.resolve().parts)))[::-1]


def _partition_columns(folder: Path) -> tuple[str, ...]:
    return tuple(_pair(name).partition("=")[0] for name in _partition_folders(folder))


def _table_of(folder: Path) -> Path:
    """Return the top folder of the table. Iceberg keeps the rows in `data`, below that."""
    whole = folder.resolve()
    top = [whole, *whole.parents][len(_partition_folders(folder))]
    return top.parent if top.name == "data" and _versioned_kind(top.parent) else top


def _versioned_kind(folder: Path) -> str | None:
    return next((kind for mark, kind in _VERSIONED.items() if any(folder.glob(mark))), None)


def _refuse_versioned(folder: Path) -> None:
    if kind := _versioned_kind(folder):
        raise Failure(
            f"{folder} is a table in the format {kind}, whose files also hold deleted and outdated "
            "rows. Export its current rows as Parquet, and push those."
        )
