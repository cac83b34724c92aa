"""Proxies, TLS, a path prefix and slow links. Every server here is the test's own, on loopback."""

import asyncio
import contextlib
import gc
import os
import select
import socket
import socketserver
import ssl
import threading
import time

import httpx
import pytest
import trustme

from ridgestream import AsyncClient, Client, InvalidInputError, UnavailableError
from ridgestream.client.environment import proxy_for
from tests.client.rows import assert_fit, make_rows, write_csv

X, y = make_rows()
HIDDEN = "http://service.invalid"  # only a test's proxy knows where this is


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for variable in [v for v in os.environ if v.lower().endswith("_proxy")]:
        monkeypatch.delenv(variable)


@pytest.fixture
def listen():
    """`listen(handle)` calls `handle(socket)` for each connection, and returns the address."""
    with contextlib.ExitStack() as stack:

        def start(handle):
            def serve(connection, *_):
                with contextlib.suppress(OSError):
                    handle(connection)

            server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), serve))
            threading.Thread(target=server.serve_forever, args=[0.01]).start()
            stack.callback(server.shutdown)
            return f"127.0.0.1:{server.server_address[1]}"

        yield start


def relay(near, service, rewrite=lambda data: data):
    with socket.create_connection(("127.0.0.1", service.settings["port"])) as far:
        while ready := select.select([near, far], [], [], 20)[0]:
            if not (data := ready[0].recv(2**20)):
                return
            far.sendall(rewrite(data)) if ready[0] is near else near.sendall(data)


def test_a_socks_proxy_is_used(start_service, listen, run, name, monkeypatch):
    service = start_service(allowed_hosts="service.invalid")

    def socks(connection):
        connection.recv(100)
        connection.sendall(b"\5\0")
        assert b"service.invalid" in connection.recv(300)
        connection.sendall(b"\5\0\0\1" + bytes(6))
        relay(connection, service)

    async def fit():
        async with AsyncClient(HIDDEN, retries=0) as client:
            return await client.coefficients(name)

    monkeypatch.setenv("ALL_PROXY", f"socks5://{listen(socks)}")
    monkeypatch.setenv("NO_PROXY", "fd00::/8,[::1],10.0.0.0/8")
    run("push", name, write_csv("rows.csv", X, y), "--target=price", "--url", HIDDEN)
    for scheme in ("socks5", "socks5h", "socks"):
        monkeypatch.setenv("ALL_PROXY", f"{scheme}://{listen(socks)}")
        assert_fit(asyncio.run(fit()), X, y)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # httpcore leaves this socket to the GC
def test_a_proxy_that_speaks_no_socks_is_named_without_its_password(listen, monkeypatch):
    address = listen(lambda connection: connection.recv(100) and connection.sendall(b"HTTP/1.1"))
    monkeypatch.setenv("ALL_PROXY", f"socks5://me:secret@{address}")
    with Client(HIDDEN, retries=0) as client, pytest.raises(UnavailableError) as failed:
        client.add_rows("m", X, y)
    assert address in str(failed.value)
    assert "secret" not in str(failed.value)
    assert failed.value.key is None
    del failed, client
    gc.collect()


@pytest.mark.parametrize(
    ("no_proxy", "url", "exempt"),
    [
        ("fd00::/8", "http://[fd00::5]", True),
        ("fd00::/8", "http://[2001:db8::1]", False),
        ("[2001:db8::1]:8000", "http://[2001:db8::1]:8000", True),
        ("192.0.2.0/24", "http://192.0.2.7", True),
        ("a.invalid, .b.invalid", "https://x.B.invalid", True),
        ("*.b.invalid", "http://x.b.invalid", True),
        ("b.invalid", "http://ab.invalid", False),
        ("b.invalid:443", "https://b.invalid", True),
        ("b.invalid:443", "http://b.invalid", False),
        ("https://b.invalid", "http://b.invalid", False),
        ("x:y:z,[,.,/,<local>", "http://b.invalid", False),
        ("*", "http://b.invalid", True),
    ],
)
def test_no_proxy_takes_networks_domains_and_ports(monkeypatch, no_proxy, url, exempt):
    """Nothing connects."""
    monkeypatch.setenv("ALL_PROXY", "127.0.0.1:1")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(httpx.URL(url), {}) is None) == exempt


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("HTTPS_PROXY", "http://127.0.0.1:port"),
        ("ALL_PROXY", "socks4://127.0.0.1:1"),
        ("SSL_CERT_FILE", "absent.pem"),
    ],
)
def test_a_bad_variable_is_named_only_where_it_applies(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    monkeypatch.setenv("HTTP_PROXY", "127.0.0.1:1")
    with pytest.raises(InvalidInputError, match=variable):
        Client("https://service.invalid")
    Client(HIDDEN).close()


def test_https_with_a_key_under_a_prefix(service, listen, run, name, monkeypatch):
    authority, seen = trustme.CA(), []
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)

    def strip_prefix(data):
        if b" HTTP/1.1\r\n" in data:
            seen.append(b" /ridge/v1/" in data and b"Bearer sesame" in data)
        return data.replace(b" /ridge/v1/", b" /v1/", 1)

    def terminate_tls(connection):
        with context.wrap_socket(connection, server_side=True) as secure:
            relay(secure, service, strip_prefix)

    url = f"https://{listen(terminate_tls)}/ridge/"
    assert "SSL_CERT_FILE" in run("models", "--url", url, code=3).stderr

    async def ask():
        async with AsyncClient(url) as client:
            await client.models()

    with pytest.raises(UnavailableError) as failed:
        asyncio.run(ask())
    assert failed.value.code == "untrusted_certificate"
    authority.cert_pem.write_to_path("ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", "ca.pem")
    with Client(url, "sesame") as client:
        client.add_rows(name, X, y)
        assert_fit(client.coefficients(name), X, y)
    assert seen == [True, True]


@pytest.mark.parametrize("kind", [Client, AsyncClient])
@pytest.mark.parametrize("link", ["slow", "stalled"])
def test_the_timeout_is_one_of_silence(listen, kind, link):
    """The slow link takes three times the timeout, and is never silent for long."""
    receipt = b'{"rows_accepted": 1, "rows_dropped": 0, "duplicate": false, "warnings": []}'
    state, gave_up = bytes(2**25) + b"end", threading.Event()

    def receive(connection):
        if link == "stalled":
            gave_up.wait(20)
            return
        slow_until, tail = time.monotonic() + 1.5, b""
        while not tail.endswith(b"end") and (data := connection.recv(2**16)):
            tail = (tail + data)[-3:]
            time.sleep(0.005 * (time.monotonic() < slow_until))
        connection.sendall(
            b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(receipt), receipt)
        )

    async def upload():
        client = kind(listen(receive), timeout=0.5, retries=0)
        try:
            return client.merge("m", state) if kind is Client else await client.merge("m", state)
        finally:
            gave_up.set()
            client.close() if kind is Client else await client.aclose()

    with contextlib.nullcontext() if link == "slow" else pytest.raises(UnavailableError):
        assert asyncio.run(upload()).rows_accepted == 1
