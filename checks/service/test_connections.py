"""Clients that stall, and more of them than the service takes."""

import contextlib
import socket
import threading

import pytest
import uvicorn
from starlette.responses import Response

from app.server.connections import Connection
from tests.support.processes import free_port, wait_for
from tests.support.service import Service

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
UNKNOWN = b"POST /nowhere HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n\r\n"
OFFER = b"Connection: Upgrade\r\nUpgrade: h2c\r\n"
OFFERING = b"POST /v1/models/m/rows HTTP/1.1\r\nHost: localhost\r\n" + OFFER


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"header_timeout": 0.5, "body_timeout": 0.5, "max_body_bytes": 2000}
    service = Service(tmp_path_factory.mktemp("strict"), max_connections=4, **limits)
    with contextlib.closing(service):
        yield service.start()
        assert "Traceback" not in service.log


def connect(service):
    return socket.create_connection(("127.0.0.1", service.settings["port"]), 30)


def answered(connection, request):
    connection.sendall(request)
    answer = b""
    while not answer.endswith(b"}"):
        answer += (more := connection.recv(1000))
        assert more, answer
    return answer


@pytest.mark.parametrize(
    ("first", "then", "drip", "status"),
    [
        (None, b"", b"", None),
        (None, HEALTH[:-4], b"", 408),
        (None, HEALTH[:-4], b"t", 408),
        (HEALTH, HEALTH[:9], b"", 408),
        (HEALTH, b"", b"\r\n", None),
        (UNKNOWN, b"", b"x", None),
        (None, HEALTH[:-4] + b"t" * 2**21, b"", 431),
        (None, OFFERING, b"", 408),
        (UNKNOWN[:-2] + OFFER + b"\r\n", b"", b"x", None),
    ],
    ids=[
        *("silent", "half", "trickle", "second", "blank lines", "refused body", "endless"),
        *("half with Upgrade", "refused body with Upgrade"),
    ],
)
def test_a_connection_that_stalls_is_closed(strict, first, then, drip, status):
    with connect(strict) as connection:
        if first:
            answered(connection, first)
        connection.sendall(then)
        connection.settimeout(0.1)
        for _ in range(200):
            with contextlib.suppress(TimeoutError):
                try:
                    connection.sendall(drip)
                    answer = connection.recv(1000)
                except ConnectionError:
                    answer = b""
                break
        else:
            pytest.fail("It is still open.")
    assert answer.startswith(b"HTTP/1.1 %d " % status) if status else answer == b""
    assert {None: b"", 408: b'"code":"too_slow"', 431: b'"code":"headers_too_large"'}[
        status
    ] in answer


@pytest.mark.parametrize(
    ("rest", "code"),
    [
        (b"Content-Length: 2001\r\n\r\n", b"body_too_large"),
        (b"Transfer-Encoding: chunked\r\n\r\n7d1\r\n" + bytes(2001), b"body_too_large"),
        (b"Content-Length: 20\r\n\r\na,y", b"too_slow"),
        (b"Transfer-Encoding: chunked\r\n\r\n", b"too_slow"),
    ],
    ids=["long", "long chunk", "slow", "slow chunk"],
)
def test_the_limits_on_a_body_hold_with_an_upgrade_header(strict, rest, code):
    with connect(strict) as connection:
        assert b'"code":"%s"' % code in answered(connection, OFFERING + rest)


def test_idle_connections_outlast_the_deadline_and_count_towards_the_limit(strict):
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(connect(strict)) for _ in range(3)]  # and `strict.http`
        assert all(b" 200 " in answered(connection, HEALTH) for connection in held[1:])
        assert b" 404 " in answered(held[0], UNKNOWN)
        held[0].sendall(bytes(1000))
        with connect(strict) as one_more:
            refusal = answered(one_more, HEALTH)
        assert refusal.startswith(b"HTTP/1.1 503 ")
        assert b"RIDGESTREAM_MAX_CONNECTIONS" in refusal
        assert b'"code":"too_many_connections"' in refusal
        assert b"retry-after: 1" in refusal
        held[0].settimeout(1)
        with pytest.raises(TimeoutError):
            held[0].recv(1)
        held[0].settimeout(30)
        assert all(b" 200 " in answered(connection, HEALTH) for connection in held)

    def has_room():
        with connect(strict) as connection:
            return b" 200 " in answered(connection, HEALTH)

    wait_for(has_room, "room")
    assert strict.metric('ridgestream_refusals_total{status="503"}') >= 1


def test_a_client_that_never_reads_its_answer_is_dropped():
    port, answer = free_port(), Response(bytes(2**25))
    options = {"http": Connection, "ws": "none", "lifespan": "off", "log_config": None}
    server = uvicorn.Server(uvicorn.Config(answer, port=port, timeout_keep_alive=0.2, **options))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        wait_for(lambda: server.started, "uvicorn")
        with socket.create_connection(("127.0.0.1", port), 30) as connection:
            connection.sendall(HEALTH)
            assert connection.recv(12) == b"HTTP/1.1 200"
            wait_for(lambda: not server.server_state.connections, "the drop", seconds=20)
    finally:
        server.should_exit = True
        thread.join()
