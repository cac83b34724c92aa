"""Change stored bytes at random, and give them a valid length and checksum again."""

import json
import re
import struct
import zlib

import numpy as np

from sketchcore.stored.envelope import Body, seal, text_arrays
from sketchcore.stored.state_format import MAGIC

FLOATS = [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-300, 1e-30, 1e15, 1e50, 1e99, -1e100, 1e200, 1e274]
FLOATS += [1.7e308, np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, 2, 3, -1, 7, 64, 2049, 10**6, 2**31 - 1, 2**31, 2**53, 2**63 - 1, -(2**63)]
WORDS = ["", "exact", "sparse", "fd", "rfd", "anchored", "auto", "best", "1d", "\ud800", "a=b"]
VALUES = [*FLOATS, *INTEGERS, *WORDS, None, True, False, [], {}, [[]], 10**400]
HEAD_BYTES, TAIL_BYTES = 16, 4


def places(tree):
    """Yield (container, key) for every value in a JSON tree."""
    if isinstance(tree, dict | list):
        for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from places(tree[key])


def mutate_header(header, rng):
    container, key = rng.choice(list(places(header)))
    old, roll = container[key], rng.random()
    if roll < 0.1:
        del container[key]
    elif roll < 0.6 and type(old) in (int, float) and abs(old) < 1e100:
        container[key] = rng.choice([old + 1, old - 1, old * 2, old * 10**9, type(old)(old / 2)])
    else:
        container[key] = json.loads(json.dumps(rng.choice(VALUES)))


def mutate_body(body, rng):
    if len(body) < 8:
        return
    # Counts and names come first, and would else be a tiny share of a large state.
    span = rng.choice([len(body), min(len(body), 800)])
    at, other = (8 * rng.randrange(span // 8) for _ in range(2))
    (number,), (count,) = struct.unpack_from("<d", body, at), struct.unpack_from("<q", body, at)
    match rng.randrange(9):
        case 0 | 1:
            struct.pack_into("<d", body, at, rng.choice(FLOATS))
        case 2:
            struct.pack_into("<d", body, at, number * rng.choice([-1, 0.5, 1.001, 1e-9, 1e9]))
        case 3:
            struct.pack_into("<Q", body, at, rng.choice([*INTEGERS, count + 1, count - 1]) % 2**64)
        case 4:
            struct.pack_into("<I", body, at + rng.choice([0, 4]), rng.choice(INTEGERS) % 2**32)
        case 5:
            body[at + rng.randrange(8)] = rng.choice([*b'=:~\\"a\0\xff', rng.randrange(256)])
        case 6:
            body[at : at + 8] = body[other : other + 8]
        case 7:
            run = min(rng.randrange(1, 40), (len(body) - at) // 8)
            body[at : at + 8 * run] = struct.pack("<d", rng.choice(FLOATS)) * run
        case 8:
            body[at : at + rng.choice([0, 8])] = bytes(rng.choice([0, 8]))


def mutate_state(data, rng):
    """Change a summary's state in its header or its arrays, and seal it again."""
    text = Body(MAGIC, data).take_text()
    header, body = json.loads(text), bytearray(data[data.index(text) + len(text) : -4])
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        mutate_header(header, rng) if rng.random() < 0.25 else mutate_body(body, rng)
    return seal(MAGIC, [*text_arrays(json.dumps(header).encode()), np.frombuffer(body, "u1")])


def mutate_slices(data, rng):
    """Change a table of slices, or one of the envelopes inside it, and seal both again."""
    data = bytearray(data)
    inner = [found.start() for found in re.finditer(rb"RS[A-Z]{2}[\x02\x03]\0\0\0", data)]
    start = rng.choice([0, rng.choice(inner)])
    end = start + struct.unpack_from("<Q", data, start + 8)[0]
    body = data[start + HEAD_BYTES : end - TAIL_BYTES]
    size = len(body)
    for _ in range(rng.choice([1, 1, 2, 4])):
        mutate_body(body, rng)
    data[start + HEAD_BYTES : end - TAIL_BYTES] = body[:size].ljust(size, b"\0")
    for first, last in ((start, end - TAIL_BYTES), (0, len(data) - TAIL_BYTES)):
        struct.pack_into("<I", data, last, zlib.crc32(data[first:last]))
    return bytes(data)
