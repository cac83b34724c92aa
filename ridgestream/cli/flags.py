"""The flags that several commands share."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import click
import httpx
from pydantic import BaseModel, Field

from ridgestream.client import Client
from ridgestream.client.inputs.options import BatchOptions
from ridgestream.client.session import DEFAULT_RETRIES, DEFAULT_URL
from sketchcore.limits import MIB
from sketchcore.options import ReadOptions

Command: TypeAlias = Callable[..., None]

_RETRIES_UNTIL_REACHED = 2
_TYPES: dict[str, Any] = {"integer": int, "number": float}

json_flag = click.option("--json", "json", is_flag=True, help="Write JSON, for programs.")
alpha_flag = click.option(
    "--alpha",
    metavar="NUMBER|auto",
    help="The penalty, or one per target with commas.  [default: the model's own]",
)
standardize_flag = click.option(
    "--standardize/--no-standardize",
    default=None,
    help="Penalise as if each numeric column had unit variance.  [default: the model's own]",
)
columns_flag = click.option(
    "--columns", multiple=True, metavar="COLUMN", help="Keep only this column's features; repeat."
)
batch_bytes_flag = click.option(
    "--batch-bytes",
    type=click.IntRange(1),
    metavar="N",
    default=8 * MIB,
    help="About the size of one request.  [default: 8 MiB]",
)


class Selection(BaseModel):
    """Which of a model's periods and groups a query uses. The service checks the values."""

    since: str | None = Field(None, description="Use the periods from this date or time on.")
    until: str | None = Field(None, description="Use the periods before this date or time.")
    window: str | None = Field(None, description="Use only the newest part of them, such as 7d.")
    half_life: str | None = Field(
        None, description="Halve a period's weight for each such step into the past, such as 3d."
    )
    group: str | None = Field(None, description="Use the rows of the group with this name.")
    pool: float | None = Field(
        None, description="For a group, also use all groups' rows, with this total weight."
    )


def with_client(command: Command, *, optional: bool = False) -> Command:
    """Add the flags that find the service, and pass `client`.

    If it is `optional`, the client is None unless a URL was given.
    """

    default = "none" if optional else f"RIDGESTREAM_URL or {DEFAULT_URL}"

    @click.option("--url", metavar="URL", help=f"The service.  [default: {default}]")
    @click.option("--api-key", metavar="KEY", help="[default: RIDGESTREAM_API_KEY]")
    @click.option(
        "--retries",
        type=click.IntRange(0),
        metavar="N",
        help=f"Further attempts at a request that failed.  [default: {DEFAULT_RETRIES}]",
    )
    @functools.wraps(command)
    def run(url: str | None, api_key: str | None, retries: int | None, **flags: Any) -> None:
        if optional and not url:
            return command(client=None, **flags)
        with _connect(url, api_key, retries) as client:
            return command(client=client, **flags)

    return run


def _connect(url: str | None, api_key: str | None, retries: int | None) -> Client:
    if retries is not None:
        return Client(url, api_key, retries=retries)

    def reached(_: httpx.Response) -> None:
        client.retries = DEFAULT_RETRIES

    # A service that has never answered is more likely not running than restarting.
    hooks = {"response": [reached]}
    client = Client(url, api_key, retries=_RETRIES_UNTIL_REACHED, event_hooks=hooks)
    return client


def flags_of(
    model: type[BaseModel], argument: str, keep: Callable[[str], bool] = lambda _: True
) -> Callable[[Command], Command]:
    """Add a flag for each field that `keep` accepts. Pass those given as the dict `argument`."""
    fields = {n: s for n, s in model.model_json_schema()["properties"].items() if keep(n)}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**flags: Any) -> None:
            values = {name: flags.pop(name) for name in fields}
            given = {name: value for name, value in values.items() if value not in (None, ())}
            command(**flags, **{argument: given})

        for name, schema in reversed(fields.items()):
            _flag(name, schema)(run)
        return run

    return decorate


def _flag(name: str, schema: dict[str, Any]) -> Callable[[Command], Command]:
    """Return a field's flag. The model checks the values, with the same messages as over HTTP."""
    forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
    form = forms[0]
    flag, description = name.replace("_", "-"), schema.get("description", "")
    if form.get("type") == "boolean":
        return click.option(f"--{flag}/--no-{flag}", name, default=None, help=description)
    return click.option(
        f"--{flag}",
        name,
        type=_TYPES.get(form.get("type"), str) if len(forms) == 1 else number_or_text,
        multiple="items" in form,  # a pair such as 0,120 is one value
        metavar=f"[{'|'.join(form['enum'])}]" if "enum" in form else "VALUE" if forms[1:] else None,
        help=description,
    )


def number_or_text(given: str) -> int | float | str:
    """Return a flag's value as a number if it is one, for flags such as `--alpha 5|auto`."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(given)
    return given


reader_flags = flags_of(ReadOptions, "reading")
batch_flags = flags_of(BatchOptions, "reading")
selection_flags = flags_of(Selection, "selection")
