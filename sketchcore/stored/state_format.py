"""Write a summary as versioned bytes, and read it back: a JSON header, then its arrays."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel, Field

from sketchcore.errors import InputError, LimitError, StateError
from sketchcore.settings import Settings
from sketchcore.stored import open as open_codec
from sketchcore.stored.checks import parse_fields
from sketchcore.stored.codecs import Codec, codec_of
from sketchcore.stored.envelope import Body, corrupt, seal, text_arrays
from sketchcore.summaries import Spec, Summary
from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.spec import AnchorVersion, Choice

MAGIC = b"RSST"
SLICED_MAGIC = b"RSSS"


@dataclass(frozen=True)
class State:
    """A summary with the names of its columns, if known. `extra` is the caller's own JSON."""

    summary: Summary
    features: tuple[str, ...] | None = None
    targets: tuple[str, ...] | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)


class _Header(BaseModel, extra="allow", strict=True):
    """The fields that all kinds share. The others are for the kind's codec."""

    settings: Settings
    n_features: int = Field(ge=0, le=2**31)
    n_targets: int = Field(ge=1, le=2**31)
    n_rows: int = Field(ge=0, le=MAX_ROWS)
    is_open: bool = False
    sparse_rows: bool = False
    choice: Choice | None = None
    anchor_version: AnchorVersion = 2
    features: tuple[str, ...] | None
    targets: tuple[str, ...] | None
    extra: dict[str, Any]


def dump_state(state: State) -> bytes:
    """Return the state as bytes of the current format version."""
    summary, spec = state.summary, state.summary.spec
    fields, arrays = _codec(spec).write(summary)
    header = {
        # A subclass's further fields are the caller's to keep in `extra`.
        "settings": spec.settings.model_dump(include=set(Settings.model_fields)),
        "n_features": spec.n_features,
        "n_targets": spec.n_targets,
        "n_rows": summary.n_rows,
        "is_open": spec.is_open,
        "sparse_rows": spec.sparse_rows,
        **({"choice": spec.choice.model_dump()} if spec.choice else {}),
        **({"anchor_version": spec.anchor_version} if spec.kind == "anchored" else {}),
        **fields,
        "features": state.features,
        "targets": state.targets,
        "extra": dict(state.extra),
    }
    text = json.dumps(header, separators=(",", ":"), allow_nan=False).encode()
    return seal(MAGIC, [*text_arrays(text), *arrays])


def load_state(data: bytes, *, max_bytes: int | None = None) -> State:
    """Open untrusted bytes of any format version. Raises `StateError`.

    Memory in use stays within a small multiple of their length. A summary that could grow past
    `max_bytes` raises `LimitError`.
    """
    if data[:4] == SLICED_MAGIC:
        raise StateError(
            "This state holds a model's slices, which only the service can merge. Export it with "
            "a range or a group, such as since=1970-01-01, to get one summary."
        )
    body = Body(MAGIC, data)
    header = parse_fields(_Header, body.take_text())
    spec = _read_spec(header)
    _check_size(spec.state_bytes, max_bytes)
    summary = _codec(spec).read(body, spec, header.n_rows, header.model_extra or {})
    body.close()
    _check_size(summary.state_bytes, max_bytes)  # a few rows can stand for a huge triangle
    return State(summary, header.features, header.targets, header.extra)


def settings_of(data: bytes) -> Settings:
    """Return the settings of a state, without reading its numbers. Raises `StateError`."""
    return parse_fields(_Header, Body(MAGIC, data).take_text()).settings


def check_consistent(summary: Summary) -> None:
    """Raise `StateError` unless some rows could have given this summary from elsewhere.

    This is no part of `load_state`, where a sum of states that each just passed must still pass.
    """
    _codec(summary.spec).check(summary)


def _check_size(size: int, most: int | None) -> None:
    if most is not None and size > most:
        raise LimitError(
            f"The state's summary can take {size} bytes, and the limit is {most}. Summarise the "
            "rows with method=best and a max_bytes within the limit, or raise it."
        )


def _codec(spec: Spec) -> Codec:
    return open_codec if spec.is_open else codec_of(spec)


def _read_spec(header: _Header) -> Spec:
    if header.is_open != (header.n_features == 0):
        raise corrupt(f"it cannot have {header.n_features} features")
    for what, names, count in (
        ("features", header.features, header.n_features),
        ("targets", header.targets, header.n_targets),
    ):
        if names is not None and not len(names) == len(set(names)) == count:
            raise corrupt(f"it has {count} {what} but not as many distinct names for them")
    if (header.settings.method == "best" and not header.is_open) != bool(header.choice):
        raise corrupt("its settings contradict each other")
    if (header.settings.is_classifier or header.settings.sample_size) and not header.is_open:
        raise corrupt("its settings contradict each other")
    if header.settings.is_classifier and header.n_targets > 1:
        raise corrupt("it has classes for several targets")
    shape = header.n_features, header.n_targets, header.is_open, header.sparse_rows
    try:
        spec = Spec(header.settings, *shape, choice=header.choice)
    except InputError:
        raise corrupt("its settings contradict each other") from None
    return replace(spec, anchor_version=header.anchor_version) if spec.kind == "anchored" else spec
