"""Call Redis with a timeout and retries, and turn its errors into the service's refusals."""

import asyncio
import hashlib
import logging
import re
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, suppress
from importlib import resources
from typing import Any, TypeAlias

from redis import exceptions
from redis.asyncio import Redis, RedisCluster

from app.errors import Damaged, Refusal, StoreFull, Unavailable
from app.store.address import Address
from app.store.silence import silence_timeout

Value: TypeAlias = str | bytes | memoryview | int

log = logging.getLogger(__name__)

PIECE_BYTES = 4 * 2**20  # the most that one command should carry; `staged` takes larger values

_STAGING_SECONDS = 120  # what a replica staged before it was killed goes by itself
_CONNECTIONS = 64  # below the client's own limit of 100, past which it raises instead of waiting
_RETRY_SECONDS = 1.0  # seconds for which a transient fault is tried again
_TRANSIENT = (
    exceptions.ConnectionError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ReadOnlyError,
    OSError,
)
_RETRY = "Try again shortly; with the same Idempotency-Key a batch counts once."
_DOUBT = "A write may or may not have been stored."
_LOST = f"Redis lost a part of a large write. {_RETRY}"
_NO_MEMORY = (
    "Redis is out of memory",
    "Reads and deletes still work: delete models, datasets or jobs, or raise Redis's maxmemory "
    "(RIDGESTREAM_MAX_STORE_BYTES for the embedded store).",
)
_NO_DISK = (
    "Redis cannot write to its disk",
    "Reads still work, but deletes do not: free space on that disk.",
)


def _lua(name: str) -> bytes:
    return resources.files("app.store").joinpath("lua", f"{name}.lua").read_bytes()


class Script:
    """A Lua script in `lua/`. It checks first and writes last, because Redis never rolls back.

    A line `--include name` stands for that file.
    """

    def __init__(self, name: str) -> None:
        self.source = re.sub(rb"(?m)^--include (\w+)$", lambda m: _lua(m[1].decode()), _lua(name))
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()


_STAGE, _ROOM = Script("stage"), Script("room")


class Database:
    """The service's only client of Redis.

    Any call may reach Redis twice, so every write must carry a token or an expected version.
    A call raises `StoreFull` only if it certainly changed nothing, and else `Unavailable`.
    """

    def __init__(self, url: str, timeout: float, wait_replicas: int = 0) -> None:
        self._address = Address.parse(url, timeout)
        self._client = self._address.client()
        self._nodes: dict[tuple[str, int], Redis] = {}
        self._timeout = timeout
        self._wait_replicas = wait_replicas
        self._connections = asyncio.Semaphore(_CONNECTIONS)
        self._answering = True

    async def call(self, *command: Value) -> Any:
        """Send one command, and return its reply as redis-py shapes it."""
        return await self._with_retries(lambda: self._execute(*command))

    async def run(
        self, script: Script, keys: Sequence[str], args: Sequence[Value], *, durable: bool = False
    ) -> Any:
        """Run one script on keys of one hash tag. `durable` waits for `WAIT_REPLICAS`."""
        operands = (len(keys), *keys, *args)
        if durable and self._wait_replicas:
            command = ("EVAL", script.source, *operands)
            return await self._with_retries(lambda: self._replicated(keys[0], command))

        async def attempt() -> Any:
            try:
                return await self._execute("EVALSHA", script.sha, *operands)
            except exceptions.NoScriptError:
                return await self._execute("EVAL", script.source, *operands)

        return await self._with_retries(attempt)

    @asynccontextmanager
    async def staged(self, prefix: str, value: bytes) -> AsyncIterator[str]:
        """Write a value of any size to a new key that starts with `prefix`, and yield the key.

        The value goes in pieces, because Redis serves nobody while it copies one, and drops a
        replica that falls 256 MB behind. It is deleted after the block. To keep it, run a script
        in the block that checks its STRLEN, and then calls RENAME and PERSIST.
        """
        key, answering = f"{prefix}:{secrets.token_hex(8)}", True
        try:
            for offset, piece in _pieces([value]):
                await self._write_piece(key, offset, piece, _STAGING_SECONDS)
            yield key
        except (Unavailable, asyncio.CancelledError):
            answering = False  # it is left to expire
            raise
        finally:
            if answering:
                with suppress(Refusal):
                    await self.call("UNLINK", key)

    async def put(self, key: str, parts: Sequence[bytes], seconds: int, held: int = 0) -> None:
        """Store batch data, end to end, under a key that nobody reads yet, for so many seconds.

        `held` is as for `leave_room`. After any fault but `StoreFull`, a part of it may be left.
        """
        size = sum(map(len, parts))
        try:
            for offset, piece in _pieces(parts):
                await self.leave_room(key, size - offset, held)
                await self._write_piece(key, offset, piece, seconds)
        except StoreFull:
            with suppress(Refusal):
                await self.call("UNLINK", key)
            raise

    async def leave_room(self, key: str, size: int, held: int) -> None:
        """Raise `StoreFull` if `size` more bytes of batch data would leave streams too little.

        `held` is the size of all datasets, or of all jobs, with this one. As much must stay free
        on the key's node, or a quarter of its `maxmemory` if that is less.
        """
        used, most = await self.run(_ROOM, [key], [])
        kept = min(held, most // 4)
        if most and used + size + kept > most:
            raise StoreFull(
                f"Redis uses {used} of its {most} bytes and keeps {kept} free for models, so it "
                f"has no room for {size} more of datasets or results, and nothing was stored. "
                "Delete datasets or finished jobs, or raise Redis's maxmemory "
                "(RIDGESTREAM_MAX_STORE_BYTES for the embedded store)."
            )

    async def ask_primaries(self, *command: str) -> list[Any]:
        """Return every primary's reply to a command without keys, or [] if it is forbidden."""

        async def attempt() -> list[Any]:
            try:
                return await self._ask_primaries(command)
            except exceptions.ResponseError:
                return []

        replies: list[Any] = await self._with_retries(attempt)
        return replies

    async def close(self) -> None:
        for client in (self._client, *self._nodes.values()):
            await client.aclose()

    async def _write_piece(self, key: str, offset: int, piece: bytes, seconds: int) -> None:
        if not offset:
            await self.call("SET", key, piece, "EX", seconds)
        elif not await self.run(_STAGE, [key], (offset, piece, seconds), durable=True):
            raise Unavailable(_LOST)

    async def _execute(self, *command: Value) -> Any:
        return await self._client.execute_command(*command)

    async def _ask_primaries(self, command: Sequence[str]) -> list[Any]:
        if isinstance(self._client, Redis):
            return [await self._execute(*command)]
        cluster = await self._client.initialize()
        serving = {nodes[0].name: nodes[0] for nodes in cluster.nodes_manager.slots_cache.values()}
        return [await cluster.execute_command(*command, target_nodes=n) for n in serving.values()]

    async def _replicated(self, key: str, command: Sequence[Value]) -> Any:
        """Run a command and wait for replicas, in one pipeline: WAIT covers one connection."""
        async with (await self._primary(key)).pipeline(transaction=False) as pipeline:
            pipeline.execute_command(*command)
            # A repeated script writes nothing, and WAIT would then vouch for nothing.
            pipeline.execute_command("SET", f"{key}:wait", "", "PX", 1000)
            pipeline.execute_command("WAIT", self._wait_replicas, max(1, int(self._timeout * 400)))
            reply, _, confirmed = await pipeline.execute(raise_on_error=False)
        for outcome in (reply, confirmed):
            if isinstance(outcome, Exception):
                raise outcome
        if confirmed < self._wait_replicas:
            raise Unavailable(
                f"Only {confirmed} of the {self._wait_replicas} Redis replicas that "
                f"RIDGESTREAM_WAIT_REPLICAS asks for confirmed the write. {_DOUBT} {_RETRY}"
            )
        return reply

    async def _primary(self, key: str) -> Redis:
        if not isinstance(self._client, RedisCluster):
            return self._client
        await self._execute("EXISTS", key)  # follows redirections, which updates the slot map
        node = self._client.get_node_from_key(key)
        assert node is not None
        place = (node.host, int(node.port))
        if place not in self._nodes:
            self._nodes[place] = self._address.node_client(*place)
        return self._nodes[place]

    async def _with_retries(self, attempt: Callable[[], Awaitable[Any]]) -> Any:
        started, pause, in_doubt = time.monotonic(), 0.01, False
        while True:
            try:
                # The client's own timeout must come first: only that makes it look for a new
                # primary. This one bounds the wait for a connection.
                async with silence_timeout(self._timeout + _RETRY_SECONDS), self._connections:
                    reply = await attempt()
            except (exceptions.RedisError, *_TRANSIENT) as error:
                if not isinstance(error, _TRANSIENT) or time.monotonic() - started > _RETRY_SECONDS:
                    raise self._refusal(error, in_doubt) from error
                # Unless Redis itself turned the attempt down, it may have been carried out.
                in_doubt = in_doubt or not isinstance(error, exceptions.ResponseError)
                await asyncio.sleep(pause)
                pause = min(2 * pause, 0.2)
            else:
                if not self._answering:
                    log.info("Redis answers again.")
                    self._answering = True
                return reply

    def _refusal(self, error: Exception, in_doubt: bool) -> Refusal:
        text = str(error)
        if isinstance(error, exceptions.OutOfMemoryError) or "MISCONF" in text:
            cause, remedy = _NO_DISK if "MISCONF" in text else _NO_MEMORY
            if in_doubt:
                return Unavailable(
                    f"Redis's reply was lost, and now {cause}. {_DOUBT} {remedy} {_RETRY}"
                )
            return StoreFull(f"{cause}, so nothing was stored by this request. {remedy}")
        if "WRONGTYPE" in text and not in_doubt:
            return Damaged("One of its keys in Redis holds something else.")
        if self._answering:
            log.error("Redis cannot be used: %s: %.300s", type(error).__name__, text)
            self._answering = False
        if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
            return Unavailable(
                "Redis refuses the service's user, password or commands. "
                "Check RIDGESTREAM_REDIS_URL and that user's ACL."
            )
        if isinstance(error, exceptions.MovedError) and isinstance(self._client, Redis):
            return Unavailable(
                "Redis is a Cluster. Start RIDGESTREAM_REDIS_URL with redis+cluster://."
            )
        return Unavailable(f"Redis is not answering. {_DOUBT} {_RETRY}")


def _pieces(parts: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the parts, end to end, in pieces of `PIECE_BYTES`, each with its offset."""
    offset, room = 0, PIECE_BYTES
    pending: list[memoryview] = []
    for part in parts:
        rest = memoryview(part)
        while len(rest) > room:
            yield offset, b"".join([*pending, rest[:room]])
            offset, rest, room, pending = offset + PIECE_BYTES, rest[room:], PIECE_BYTES, []
        pending.append(rest)
        room -= len(rest)
    yield offset, b"".join(pending)
