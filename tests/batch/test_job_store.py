"""The account of the jobs' bytes agrees with Redis, whatever happens to a job."""

import asyncio
import contextlib
import os
from base64 import b64decode
from types import SimpleNamespace

import psutil
import pytest

from app.batch.child_protocol import Failure
from app.batch.job_store import JobRequest, Jobs
from app.errors import Busy, Damaged, StoreFull, TooLarge
from app.server.in_flight import InFlight
from app.server.resources import give_back_memory
from app.settings import Settings
from app.store.database import Database
from app.store.job_account import QUEUE
from app.store.job_results import READ_BYTES
from sketchcore.batch import SolveOptions
from tests.batch.test_stored import SAMPLE
from tests.support.redis_server import RedisServer

REQUEST = JobRequest(options=SolveOptions(), dataset="d", owns_dataset=False, fingerprint="")
COLUMNS = SimpleNamespace(features=[f"x{i}" for i in range(1000)], targets=["y"])  # about 60 kB


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with contextlib.closing(RedisServer(tmp_path_factory.mktemp("redis"))) as running:
        yield running


@pytest.fixture
def redis(server):
    server.client.execute_command("FLUSHALL", "SYNC")
    server.client.config_set("maxmemory", 0)
    return server.client


@pytest.fixture
def run(server, redis):
    """`run(steps, **settings)` calls `steps(jobs)`."""

    async def call(steps, settings):
        database = Database(server.url, 5)
        try:
            await steps(Jobs(database, Settings(**settings)))
        finally:
            await database.close()

    return lambda steps, **settings: asyncio.run(call(steps, settings))


async def started(jobs, job_id):
    await jobs.add(job_id, REQUEST, COLUMNS)
    return await jobs.take()


async def finished(jobs, job_id, answer, fits=()):
    lease = await started(jobs, job_id)
    assert await jobs.succeed(lease, await jobs.write_result(lease, answer, fits))
    return await jobs.get(job_id)


async def sizes(jobs):
    found = {job.id: job.stored_bytes for job in (await jobs.page("", 1000))[0]}
    assert sum(found.values()) == (await jobs.account.totals())[0]
    return found


def test_a_job_counts_from_its_submission_to_its_deletion(run, redis):
    async def steps(jobs):
        await finished(jobs, "done", bytes(100_000), [bytes(20_000)])
        await jobs.fail(await started(jobs, "failed"), Failure(status=422, detail="x" * 5000))
        await jobs.delete("cancelled", (await started(jobs, "cancelled")).owner)
        await jobs.add("queued", REQUEST, COLUMNS)
        expected = {"cancelled": 1500, "done": 121_500, "failed": 6500, "queued": 62_000}
        assert await sizes(jobs) == pytest.approx(expected, abs=3000)
        with pytest.raises(TooLarge, match="MAX_JOB_BYTES"):
            await jobs.add("refused", REQUEST, COLUMNS)
        assert await jobs.add("queued", REQUEST, COLUMNS) == REQUEST  # a repeat needs no room

        first, after = await jobs.page("", 3)
        second, end = await jobs.page(after, 3)
        assert ([job.id for job in first + second], end) == (list(expected), None)
        assert [job.expires_at is None for job in first + second] == [False, False, False, True]
        for job_id in [*expected, "queued"]:
            await jobs.delete(job_id, (await jobs.get(job_id)).owner)
        assert redis.keys() == []

    run(steps, max_dataset_bytes=200_000)


def test_a_result_past_its_estimate_and_the_limit_is_not_written(run, redis):
    async def steps(jobs):
        with pytest.raises(TooLarge, match="MAX_JOB_BYTES"):
            await jobs.write_result(await started(jobs, "a"), bytes(200_000), [])
        assert redis.keys("*:result:*") == []

    run(steps, max_job_bytes=200_000)


def test_an_expired_job_frees_its_room(run, redis):
    async def steps(jobs):
        await finished(jobs, "old", bytes(190_000))
        assert all(0 < redis.ttl(key) <= 2 for key in redis.keys("*old*"))
        await asyncio.sleep(1.05)
        await jobs.add("new", REQUEST, COLUMNS)
        assert list(await sizes(jobs)) == ["new"]

    run(steps, max_job_bytes=200_000, job_seconds=1)


def test_an_abandoned_attempt_leaves_no_result(run, redis):
    async def steps(jobs):
        dead = await started(jobs, "a")
        await jobs.write_result(dead, b"1", [b"fit"])
        redis.zadd(QUEUE, {"a": 0})  # its lease runs out
        stopped = await jobs.take()
        assert redis.keys("*:result:*") == []
        await jobs.write_result(stopped, b"2", [b"fit"])
        await jobs.hand_back(stopped)
        await jobs.write_result(dead, b"1", [b"fit"])
        assert redis.keys("*:result:*") == []

        last = await jobs.take()
        await jobs.succeed(last, await jobs.write_result(last, b"3", [b"fit"]))
        assert await jobs.hand_back(last)  # a stop that comes too late takes nothing back
        job = await jobs.get("a")
        assert (job.status, job.attempts, await jobs.fit_item(job, 0)) == ("done", 2, b"fit")

    run(steps)


def test_jobs_of_a_release_are_counted_and_listed(run, redis):
    ids = SAMPLE["ids"]
    for key, value in SAMPLE["strings"].items():
        redis.set(key, b64decode(value))
    for key, fields in SAMPLE["hashes"].items():
        ended = ids["queued"] not in key
        redis.hset(key, mapping={field: b64decode(value) for field, value in fields.items()})
        redis.expire(key, 600) if ended else redis.zadd(QUEUE, {ids["queued"]: 0})
    redis.append(redis.keys("*:result:*")[0], bytes(150_000))
    redis.set("ridgestream:{jobs}:job:broken", "no hash")

    async def steps(jobs):
        await jobs.account.catch_up()
        with pytest.raises(TooLarge):
            await jobs.add("new", REQUEST, COLUMNS)
        listed = {job.id: job for job in (await jobs.page("", 10))[0]}
        assert isinstance(listed.pop("broken").job, Damaged)
        assert {job.job.status: job.id for job in listed.values()}.items() <= ids.items()
        assert len(listed) == 3
        assert await jobs.fit_item(listed[ids["done"]].job, 0) is None

        redis.delete(f"ridgestream:{{jobs}}:job:{ids['done']}")  # as a release does
        assert ids["done"] not in await sizes(jobs)
        await jobs.add("new", REQUEST, COLUMNS)

    run(steps, max_job_bytes=200_000)


@pytest.mark.parametrize("size", [1, READ_BYTES - 7, READ_BYTES - 6, READ_BYTES, 5_000_000])
def test_a_result_comes_back_in_pieces_or_is_named_corrupt(run, redis, size):
    answer, fits = os.urandom(size), [b"header", os.urandom(size), b"last"]

    async def steps(jobs):
        job = await finished(jobs, "a", answer, fits)
        result = await jobs.open_result(job)
        pieces = [piece async for piece in result.pieces()]
        assert (b"".join(pieces), result.size) == (answer, size)
        assert max(map(len, pieces)) <= READ_BYTES
        assert [await jobs.fit_item(job, i) for i in range(3)] == fits

        for key in redis.keys("*:result:*"):
            last = 8 * redis.strlen(key) - 1
            redis.setbit(key, last, 1 - redis.getbit(key, last))
        for reading in jobs.open_result(job), jobs.fit_item(job, 2):
            with pytest.raises(Damaged, match="job a is corrupt"):
                await reading
        if size > READ_BYTES:  # a reader that had begun never gets the end
            with pytest.raises(Damaged):
                _ = [piece async for piece in result.pieces()]

    run(steps)


def test_batch_data_leaves_as_much_free_as_it_takes(run, redis):
    redis.setrange("models", 100_000_000, b"!")
    memory = redis.info("memory")
    used = memory["used_memory"] - memory["mem_not_counted_for_evict"]
    redis.config_set("maxmemory", used + 20_000_000)  # less than a quarter

    async def steps(jobs):
        await finished(jobs, "small", bytes(3_000_000))
        with pytest.raises(StoreFull, match="free for models"):
            await finished(jobs, "large", bytes(12_000_000))
        assert redis.keys("*:result:{large}*") == []

    run(steps)


def test_jobs_run_for_a_user_who_may_not_inspect_redis(run, redis):
    async def steps(jobs):
        await finished(jobs, "a", b"1")
        assert list(await sizes(jobs)) == ["a"]

    redis.execute_command("ACL", "SETUSER", "default", "-info", "-scan")
    try:
        run(steps)
    finally:
        redis.execute_command("ACL", "SETUSER", "default", "+@all")


def test_a_connection_keeps_no_buffer_of_a_large_reply(server, redis):
    redis.setrange("snapshot", 50_000_000 - 1, b"!")

    async def kept():
        give_back_memory()
        database, before = Database(server.url, 5), psutil.Process().memory_info().rss
        try:
            assert len(await database.call("GET", "snapshot")) == 50_000_000
            give_back_memory()
            return psutil.Process().memory_info().rss - before
        finally:
            await database.close()

    assert asyncio.run(kept()) < 20_000_000


def test_batch_work_in_flight_leaves_streams_a_quarter():
    in_flight = InFlight(100)
    in_flight.check_room(500, 0, is_batch=True)  # alone
    in_flight.add(500, is_batch=True)
    in_flight.add(20, is_batch=False)
    in_flight.check_room(5, 0, is_batch=False)
    for more, is_batch in (6, False), (1, True):
        with pytest.raises(Busy):
            in_flight.check_room(more, 0, is_batch=is_batch)
    in_flight.add(-430, is_batch=True)
    in_flight.check_room(5, 0, is_batch=True)
    with pytest.raises(Busy):
        in_flight.check_room(6, 0, is_batch=True)
