"""Read, list and delete the models' records in Redis."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass

from cachetools import LRUCache
from pydantic import ValidationError

from app.definition import Definition, Model
from app.errors import Damaged, NotFound, TooNew
from app.store.database import Database, Script
from app.store.envelope import seal, unseal
from app.store.keys import INDEX, Keys, record_key
from app.store.names import NameIndex
from sketchcore.errors import StateError
from sketchcore.limits import MIB
from sketchcore.stored.envelope import REMEDY, NewerStateError

_DELETE, _MARK_DAMAGE = Script("delete"), Script("mark_damage")
_COUNTERS = ("seq", "bytes", "n_rows", "base_seq", "base_bytes", "snapshot_bytes", "lease")
_TAKE_BACK_COUNTERS = ("removed", "take_backs", "take_back_seq")
_CACHE_BYTES = 256 * MIB


@dataclass(frozen=True)
class Position:
    """A place in a log: the number and tag of an entry, and the bytes of all entries up to it."""

    seq: int = 0
    tag: str = ""
    bytes: int = 0


@dataclass(frozen=True)
class Record:
    """A model as Redis held it at one moment. The snapshot covers the log up to `base_seq`.

    While `is_taking_back`, the log holds a take-back whose rows `n_rows` still counts.
    `lease` is 0, or names the compaction that some writer was last told to make.
    """

    model: Model
    end: Position
    base_seq: int
    n_rows: int
    stored_bytes: int
    take_backs: int = 0
    is_taking_back: bool = False
    log_bytes: int = 0
    lease: int = 0

    @property
    def has_long_log(self) -> bool:
        """Whether the log has the bytes at which `append.lua` asks for a compaction."""
        size = max(self.stored_bytes - self.log_bytes, known_size(self.model))
        return self.log_bytes >= max((0.75 if self.model.is_sliced else 2) * size, 2**18)


def known_size(model: Model) -> int:
    """Return the size of the model's summary, or 0 if it grows, so that only its snapshot tells."""
    if not model.layout or model.is_sliced or not model.spec.has_fixed_size:
        return 0
    return model.spec.state_bytes


def encode_definition(model: Model) -> bytes:
    """Return the model's settings and layout as its record holds them."""
    # Defaults are written out, so that a later change of one leaves stored models as they are.
    return seal(model.stored_definition.model_dump_json().encode())


def unknown_model(name: str) -> NotFound:
    """Return the error for a name that no model has."""
    return NotFound(
        f"There is no model {name!r}. Create it with PUT /v1/models/{name}; "
        "GET /v1/models lists those that exist.",
        code="unknown_model",
    )


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report damage to what is stored under the model's name."""
    try:
        yield
    except (TooNew, NewerStateError) as error:
        raise TooNew(
            f"Model {name!r} was stored by a newer release than this replica's. {error} Nothing "
            "is lost, so do not delete it."
        ) from error
    except (Damaged, StateError) as error:
        cause = str(error).removesuffix(REMEDY).rstrip()  # which is for state that was sent
        raise Damaged(
            f"The stored state of model {name!r} is corrupt. {cause} Other models are not "
            "affected. Delete this one, then restore it from a backup or send its rows again."
        ) from error


class Catalog:
    """The records of all models, and the index of their names.

    One that `is_inspecting` remembers no definition, and reads past a mark of damage.
    """

    def __init__(self, database: Database, max_models: int, is_inspecting: bool = False) -> None:
        self._database, self._is_inspecting = database, is_inspecting
        self.names = NameIndex(database, max_models)
        cache_bytes = 0 if is_inspecting else _CACHE_BYTES
        self._known: LRUCache[str, Model] = LRUCache(cache_bytes, _approximate_bytes)

    def remembered(self, name: str) -> Model | None:
        """Return the model as it was last read here. It may have changed or gone since."""
        return self._known.get(name)

    def forget(self, name: str) -> None:
        """Drop a remembered model that is known to have changed."""
        self._known.pop(name, None)

    async def find(self, name: str) -> Record | None:
        """Return the model's record, if any. Call it inside `blaming`, which names damage."""
        known = self._known.get(name)
        # The definition can be megabytes of names, so it is read only when it has changed.
        is_plain = known and not known.is_sliced
        counters = _COUNTERS if is_plain else _COUNTERS + _TAKE_BACK_COUNTERS
        fields = ["revision", "generation", "tag", "damage", *counters]
        fields += [] if known else ["definition"]
        reply = await self._database.call("HMGET", record_key(name), *fields)
        stored = dict(zip(fields, reply, strict=True))
        if not any(reply) or (known and stored["revision"] != known.revision.encode()):
            self._known.pop(name, None)
            return await self.find(name) if any(reply) else None
        if stored["damage"] and not self._is_inspecting:
            raise Damaged(stored["damage"].decode(errors="replace"))
        try:
            model = known or self._decode(name, stored)
            n = {
                counter: int(stored.get(counter) or 0)
                for counter in _COUNTERS + _TAKE_BACK_COUNTERS
            }
            end = Position(n["seq"], stored["tag"].decode(), n["bytes"])
        except (ValueError, AttributeError) as error:
            raise Damaged("Its record cannot be read.") from error
        log_bytes = n["bytes"] - n["base_bytes"]
        stored_bytes = n["snapshot_bytes"] + log_bytes
        taking_back = n["take_backs"], n["take_back_seq"] > n["base_seq"]
        n_rows = n["n_rows"] - n["removed"]
        return Record(
            model, end, n["base_seq"], n_rows, stored_bytes, *taking_back, log_bytes, n["lease"]
        )

    async def get(self, name: str) -> Record:
        """Return the model's record, or raise `NotFound`."""
        record = await self.find(name)
        if record is None:
            raise unknown_model(name)
        return record

    async def page(self, after: str, limit: int) -> tuple[dict[str, Record | Damaged], str | None]:
        """Return models in the order of their names, and the name that the next page follows."""
        names, last = await self.names.page(after, limit)
        records = await asyncio.gather(*map(self._listed, names))
        found = {name: record for name, record in zip(names, records, strict=True) if record}
        return found, last

    async def probe(self) -> None:
        """Make a real read, since PING can succeed where the service's commands would not."""
        await self._database.call("ZCARD", INDEX)

    async def generation(self, name: str) -> bytes:
        """Return the generation that the name has now, even if its record is corrupt."""
        return await self._database.call("HGET", record_key(name), "generation") or b""

    async def mark_damage(self, name: str, generation: bytes, cause: str | None) -> bool:
        """Tell all replicas why a model is corrupt, or that it is not. True if that is news."""
        arguments = generation, cause or ""
        return bool(await self._database.run(_MARK_DAMAGE, [record_key(name)], arguments))

    async def delete(self, name: str) -> None:
        """Delete a model's keys. This works on a corrupt model and on a full Redis too."""
        try:
            fields = ("generation", "revision", "seq")
            stored = await self._database.call("HMGET", record_key(name), *fields)
        except Damaged:
            stored = [b""]
        if all(value is None for value in stored):
            raise unknown_model(name)
        generation = (stored[0] or b"").decode(errors="replace")
        keys = astuple(Keys.of(name, generation))
        await self._database.run(_DELETE, keys, [generation], durable=True)
        await self.names.remove(name, generation)
        self._known.pop(name, None)

    def _decode(self, name: str, stored: dict[str, bytes]) -> Model:
        try:
            definition = Definition.model_validate_json(unseal(stored["definition"]))
        except ValidationError as error:  # its checksum is right
            raise TooNew("It has settings that are unknown here. Upgrade ridgestream.") from error
        tokens = stored["generation"].decode(), stored["revision"].decode()
        model = definition.model(name, *tokens)
        with suppress(ValueError):  # larger than the whole cache
            self._known[name] = model
        return model

    async def _listed(self, name: str) -> Record | Damaged | None:
        try:
            with blaming(name):
                return await self.find(name)
        except Damaged as damage:
            return damage


def _approximate_bytes(model: Model) -> int:
    in_layout: tuple[str, ...] = getattr(model.layout, "features", None) or ()
    names = (*in_layout, *(model.settings.features or ()))
    return 4096 + 160 * len(names) + 2 * sum(map(len, names))
