"""Damage that one replica finds stops all of them, until it is mended or the model is deleted."""

import struct
import zlib

import pytest

from tests.support.processes import wait_for
from tests.support.producers import assert_fits
from tests.support.sliced_rows import FEATURES, send, shop_rows

ROWS = shop_rows(0, n=120)
PLAIN = {"time": None, "period": None, "group": None, "features": ",".join(FEATURES)}
COMPACTED_LOG_BYTES = 8192  # at which append.lua asks to compact a small model


def flipped(data, at=-5):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


def in_string(change):
    return lambda redis, key: redis.set(key, change(redis.get(key)))


def in_field(field, change):
    def damage(redis, key):
        chosen = field or redis.hkeys(key)[0]
        redis.hset(key, chosen, change(redis.hget(key, chosen)))

    return damage


def in_last_entry(redis, key):
    *entries, (last, fields) = redis.xrange(key)
    redis.delete(key)
    for number, entry in [*entries, (last, fields | {b"entry": flipped(fields[b"entry"])})]:
        redis.xadd(key, entry, number)


DAMAGE = {  # the model's options, the key, and what happens to it
    "snapshot": (PLAIN, "snapshot", in_string(flipped)),
    "snapshot's version": (PLAIN, "snapshot", in_string(lambda data: flipped(data, 4))),
    "snapshot gone": (PLAIN, "snapshot", lambda redis, key: redis.delete(key)),
    "log entry": (PLAIN, "log", in_last_entry),
    "definition": (PLAIN, None, in_field("definition", flipped)),
    "index of slices": ({}, "snapshot", in_string(flipped)),
    "slice": ({}, "slices", in_field(None, flipped)),
    "slice gone": ({}, "slices", lambda redis, key: redis.hdel(key, redis.hkeys(key)[0])),
}


def fill(pair, name, options):
    """Give the model ROWS: a snapshot, and one entry after it. `near` has all of it cached.

    Only one write asks for a compaction. A second one could come late, and would replace a
    damaged snapshot with what `near` has cached.
    """
    redis, record, sent = pair.redis.client, f"ridgestream:model:{{{name}}}", 0
    if options:  # a take-back is compacted at once, and else only a long log
        while int(redis.hget(record, "bytes") or 0) < COMPACTED_LOG_BYTES:
            assert send(pair.near, name, ROWS[sent : sent + 1], **options).is_success
            sent += 1
        wait_for(lambda: redis.keys("*:snapshot"), "a compaction")
    else:
        sent = len(ROWS) - 1
        send(pair.near, name, ROWS[:sent])
        pair.near.http.delete(f"/v1/models/{name}/rows?group=nobody")
    send(pair.near, name, ROWS[sent:], **options)
    assert redis.xlen(pair.key(name, "log")) == 1
    assert_whole(pair.near, name)


def assert_whole(replica, name):
    answer = replica.http.get(f"/v1/models/{name}/coefficients")
    assert_fits(answer, ROWS[FEATURES].to_numpy(), ROWS.y, ROWS.w)


def codes(replica, name, options):
    url, http = f"/v1/models/{name}", replica.http
    answers = [
        send(replica, name, ROWS[:1], **options),
        http.post(f"{url}/predict", content=ROWS[:1].to_csv(index=False)),
        *(http.get(url + route) for route in ("?profile=false", "/coefficients", "/state")),
        http.put(url),
        http.patch(url, json={"alpha": 7}),
        http.delete(f"{url}/rows?group=tiny"),
    ]
    return {(answer.status_code, answer.json().get("code")) for answer in answers}


def listed(replica):
    return replica.http.get("/v1/models").json()["models"]


@pytest.mark.parametrize("kind", DAMAGE)
def test_known_damage_stops_every_replica_until_it_is_mended(pair, name, kind):
    (options, part, damage), redis = DAMAGE[kind], pair.redis.client
    fill(pair, name, options)
    record = f"ridgestream:model:{{{name}}}"
    key = pair.key(name, part) if part else record
    sound, definition = redis.dump(key), redis.hget(record, "definition")
    damage(redis, key)
    assert pair.far.http.get(f"/v1/models/{name}/coefficients").status_code == 409
    for replica in (pair.near, pair.far):
        assert codes(replica, name, options) == {(409, "corrupt")}
        assert f"model {name!r} is corrupt" in listed(replica)[0]["error"]
        assert "Export it again" not in listed(replica)[0]["error"]

    if part:
        redis.restore(key, 0, sound, replace=True)
    else:
        redis.hset(record, "definition", definition)
    wait_for(lambda: pair.near.http.patch(f"/v1/models/{name}").is_success, "the next inspection")
    for replica in (pair.near, pair.far):
        assert listed(replica)[0]["n_rows"] == len(ROWS)
        assert_whole(replica, name)


def test_a_compaction_finds_damage_although_nobody_reads(pair, name):
    fill(pair, name, PLAIN)
    in_string(flipped)(pair.redis.client, pair.key(name, "snapshot"))
    wait_for(lambda: send(pair.far, name, ROWS[:3], **PLAIN).status_code == 409, "the refusal")
    assert send(pair.near, name, ROWS[:3], **PLAIN).status_code == 409
    assert pair.near.http.delete(f"/v1/models/{name}").status_code == 204
    assert send(pair.far, name, ROWS, **PLAIN).status_code == 201
    assert_whole(pair.near, name)


@pytest.mark.parametrize("part", ["snapshot", "slices"])
def test_a_fault_that_passes_is_not_even_seen(pair, name, part):
    send(pair.far, name, ROWS)
    pair.far.http.delete(f"/v1/models/{name}/rows?group=nobody")
    redis, key = pair.redis.client, pair.key(name, part)
    sound = redis.dump(key)
    {"snapshot": in_string(flipped), "slices": in_field(None, flipped)}[part](redis, key)
    reads = []

    def mend_once_read(request):
        if key in request:
            reads.append(redis.restore(key, 0, sound, replace=True))

    pair.proxy.lose = mend_once_read
    assert_whole(pair.near, name)
    assert len(reads) > 1
    assert name not in "".join(str(e) for e in pair.near.events if e["level"].lower() == "error")


def newer_state(data):
    body = data[:4] + struct.pack("<I", 99) + data[8:-4]
    return body + struct.pack("<I", zlib.crc32(body))


def newer_settings(data):
    text = data[6:].replace(b'"settings":{', b'"settings":{"of_next_year":1,')
    return data[:2] + struct.pack("<I", zlib.crc32(text)) + text


@pytest.mark.parametrize("part", ["snapshot", "definition", "settings"])
def test_a_newer_format_stops_only_the_replica_that_cannot_read_it(pair, name, part):
    assert send(pair.near, name, ROWS).is_success
    pair.near.http.delete(f"/v1/models/{name}/rows?group=nobody")
    assert_whole(pair.near, name)
    if part == "snapshot":
        in_string(newer_state)(pair.redis.client, pair.key(name, part))
    else:
        change = newer_settings if part == "settings" else lambda data: b"c" + data[1:]
        in_field("definition", change)(pair.redis.client, f"ridgestream:model:{{{name}}}")
    answer = pair.far.http.get(f"/v1/models/{name}/coefficients")
    assert (answer.status_code, "do not delete it" in answer.text) == (409, True)
    assert_whole(pair.near, name)
    assert send(pair.near, name, ROWS[:1]).is_success
