"""Count the datasets and their bytes against the limits, and list them."""

from app.errors import TooLarge
from app.store.database import Database, Script

INDEX = "ridgestream:datasets"  # sorted set: `name:bytes`, by when it expires

_RESERVE, _RESIZE = Script("dataset_reserve"), Script("dataset_resize")


class DatasetIndex:
    """An entry for each dataset, named `id:token`, and `+token` for each part on its way in."""

    def __init__(self, database: Database, most: int, most_bytes: int) -> None:
        self._database, self._most, self._most_bytes = database, most, most_bytes

    async def reserve(self, name: str, size: int, seconds: int) -> tuple[int, int]:
        """Count so many bytes for `seconds`, or raise `TooLarge`.

        Returns when that ends, and if the entry is new, the bytes of all entries.
        """
        arguments = (f"{name}:{size}", size, seconds, self._most, self._most_bytes)
        until, count, total = await self._database.run(_RESERVE, [INDEX], arguments)
        if until:
            return int(until), total + size
        if total + size <= self._most_bytes:
            cause, setting = f"There are already {count} datasets, the limit", "DATASETS"
        else:
            cause = (
                f"These rows take {size} bytes with the names of their features and levels, and "
                f"those stored before {total}, together past the limit of {self._most_bytes}"
            )
            setting = "DATASET_BYTES"
        remedy = (
            "Send fewer rows or features" if size > self._most_bytes else "Delete some datasets"
        )
        raise TooLarge(
            f"{cause}. {remedy}, or raise RIDGESTREAM_MAX_{setting}.",
            code="too_many_datasets",
        )

    async def grow(self, name: str, size: int, until: int, part: str) -> None:
        """Move a part's bytes into the entry of its dataset, which now has this size."""
        await self._database.run(_RESIZE, [INDEX], (f"{name}:", size, until, f"{part}:"))

    async def release(self, prefix: str) -> None:
        """Remove the entry of this name, or those of this id."""
        await self._database.run(_RESIZE, [INDEX], [f"{prefix}:"])

    async def sizes(self) -> dict[str, int]:
        """Return the bytes of each id, also of those that are being uploaded or have expired."""
        entries = await self._database.call("ZRANGE", INDEX, 0, -1)
        fields = [entry.decode().split(":") for entry in entries if not entry.startswith(b"+")]
        return {each[0]: int(each[-1]) for each in fields}
