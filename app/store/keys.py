"""Name the Redis keys of a model.

The name is the hash tag, so one model lives on one Cluster node. A name holds no brace, colon or
blank, so it can never spell another model's keys. Everything but the record also carries the
generation, so a model that is deleted and created again meets nothing of its former self.
"""

import re
from dataclasses import dataclass

NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9._-]{0,127}$"
INDEX = "ridgestream:models"

_NAME = re.compile(NAME_PATTERN)


def record_key(name: str) -> str:
    """Return the key of the hash that defines the model."""
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name!r} is no model name")
    return f"ridgestream:model:{{{name}}}"


@dataclass(frozen=True)
class Keys:
    """All keys of one generation of a model."""

    record: str  # hash: the definition, and where the log starts and ends
    log: str  # stream: one entry per batch
    snapshot: str  # string: the summary of all entries before the log, or the slices' index
    receipts: str  # hash: idempotency keys, old take-backs' answers, each writer's last call
    expiries: str  # sorted set: when each receipt may go
    slices: str  # hash: the slices that the snapshot names
    unswapped: str  # hash: how many slices each unfinished compaction has stored
    large: str  # sorted set: the keys that hold the largest entries and slices

    @classmethod
    def of(cls, name: str, generation: str) -> "Keys":
        """Return the keys of this generation of the name."""
        record = record_key(name)
        parts = ("log", "snapshot", "receipts", "expiries", "slices", "unswapped", "large")
        return cls(record, *(f"{record}:{generation}:{part}" for part in parts))
