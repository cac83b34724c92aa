"""Keep the index of the models' names, which the listing reads and `MAX_MODELS` limits.

On a Cluster the index lives on another node than a model, so the two cannot change in one step.
A model is entered before it is created and taken out after it is deleted, so the index holds a
superset. What a failed request leaves in it is cleared when the room is needed.
"""

import asyncio
from contextlib import suppress

from app.definition import Model
from app.errors import Damaged, Refusal, StoreFull, TooLarge
from app.store.database import Database, Script
from app.store.keys import INDEX, Keys

_ENLIST, _ABANDON = Script("enlist"), Script("abandon")
_SWEPT_AT_ONCE = 1000
_ABANDONED_SECONDS = 24 * 3600  # far longer than any request


class NameIndex:
    """The index. Each member is a name, a blank and a generation."""

    def __init__(self, database: Database, max_models: int) -> None:
        self._database, self._max_models = database, max_models
        self._sweeping = asyncio.Lock()

    async def page(self, after: str, limit: int) -> tuple[list[str], str | None]:
        """Return names in their order, and the name that the next page follows."""
        # "!" sorts after the blank that ends a member's name, and before anything in a name.
        members = await self._database.call(
            "ZRANGEBYLEX", INDEX, f"[{after}!", "+", "LIMIT", 0, limit + 1
        )
        names = list(dict.fromkeys(member.decode().split()[0] for member in members[:limit]))
        return names, names[-1] if len(members) > limit else None

    async def add(self, model: Model) -> None:
        """Enter a model that is about to be created. Raises `TooLarge` if there is no room."""
        if await self._enlist(model):
            return
        is_first = not self._sweeping.locked()
        async with self._sweeping:  # requests that arrive together share one sweep
            if is_first:
                members = await self._database.call("ZRANDMEMBER", INDEX, _SWEPT_AT_ONCE)
                await asyncio.gather(*(self._sweep(*m.decode().split()) for m in members))
        if not await self._enlist(model):
            raise TooLarge(
                f"There are already {self._max_models} models, which is the limit. "
                "Delete some, or raise RIDGESTREAM_MAX_MODELS.",
                code="too_many_models",
            )

    async def remove(self, name: str, generation: str) -> None:
        """Take out a generation that is gone for good. If that fails, a sweep will do it."""
        with suppress(Refusal):
            await self._database.call("ZREM", INDEX, f"{name} {generation}")

    async def _enlist(self, model: Model) -> bool:
        arguments = (f"{model.name} {model.generation}", self._max_models)
        return bool(await self._database.run(_ENLIST, [INDEX], arguments, durable=True))

    async def _sweep(self, name: str, generation: str) -> None:
        """Take out a member if its model does not exist. A corrupt one stays listed."""
        keys, arguments = Keys.of(name, generation), (generation, _ABANDONED_SECONDS)
        with suppress(Damaged, StoreFull):
            if await self._database.call("HGET", keys.record, "generation") == generation.encode():
                return
            own = [keys.record, keys.receipts]
            if await self._database.run(_ABANDON, own, arguments, durable=True):
                await self.remove(name, generation)
