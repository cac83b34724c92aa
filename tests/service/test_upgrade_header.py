"""A request that offers another protocol is answered in HTTP/1.1, and keeps its body."""

import json
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
from sklearn.linear_model import Ridge

H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk"
OFFERS = [
    H2C,
    "Connection: Upgrade\r\nUpgrade: websocket",
    "connection: keep-alive, upgrade\r\nUPGRADE: TLS/1.2\r\nUpgrade: other",
    "Proxy-Connection: upgrade\r\nUpgrade: h2c",
]
ROWS = b"a,y\n1,2\n2,4\n3,7\n"
CHUNKS = b"4\r\n%s\r\nc\r\n%s\r\n0\r\n\r\n" % (ROWS[:4], ROWS[4:])


def head(name, *lines):
    start = f"POST /v1/models/{name}/rows?target=y HTTP/1.1", "Host: localhost"
    return "\r\n".join([*start, "Content-Type: text/csv", *lines, "", ""]).encode()


def read_answer(stream):
    status = stream.readline()
    headers = dict(line.lower().split(b":", 1) for line in iter(stream.readline, b"\r\n"))
    return int(status.split()[1]), stream.read(int(headers.get(b"content-length", 0)))


@pytest.fixture
def wire(service):
    address = "127.0.0.1", service.settings["port"]
    with socket.create_connection(address, 30) as connection, connection.makefile("rb") as stream:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection.sendall, stream


def n_rows(service, name):
    return service.http.get(f"/v1/models/{name}").raise_for_status().json()["n_rows"]


def curl(service, path, *options, body):
    if "HTTP2" not in ((shutil.which("curl") and subprocess.getoutput("curl --version")) or ""):
        pytest.skip("needs a curl with HTTP/2")
    command = ["curl", "-sSv", "--http2", "--noproxy", "*", "--data-binary", "@-", *options]
    done = subprocess.run([*command, service.url + path], input=body, capture_output=True)
    assert b"> Upgrade: h2c" in done.stderr
    assert b"< HTTP/1.1 20" in done.stderr, done.stdout
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "header", ["Expect:", "Expect: 100-continue", "Transfer-Encoding: chunked"]
)
@pytest.mark.parametrize("size", [5, 40_000])
def test_curls_settings_and_rows_arrive(service, name, header, size):
    path, options = f"/v1/models/{name}", ["-H", header, "-H"]
    curl(service, path, *options, "Content-Type: application/json", "-XPUT", body=b'{"alpha": 7}')
    table = np.random.default_rng(0).integers(1000, size=(size, 2))
    rows = "a,y\n" + "".join(f"{a},{y}\n" for a, y in table)
    curl(service, f"{path}/rows?target=y", *options, "Content-Type: text/csv", body=rows.encode())
    fit = service.http.get(f"{path}/coefficients?standardize=false").json()
    assert (fit["alpha"], fit["n_rows"]) == (7, size)
    assert np.ravel(fit["coef"]) == pytest.approx(Ridge(7).fit(table[:, :1], table[:, 1]).coef_)


@pytest.mark.parametrize("offer", OFFERS)
@pytest.mark.parametrize(
    ("framing", "body"), [("Content-Length: 16", ROWS), ("Transfer-Encoding: chunked", CHUNKS)]
)
def test_the_body_arrives_wherever_the_packets_end(service, name, wire, offer, framing, body):
    (send, stream), request = wire, head(name, offer, framing) + body
    cuts = [len(request) - len(body) + offset for offset in (-30, -1, 0, 3, len(body))]
    for cut in cuts:
        send(request[:cut])
        time.sleep(0.01)
        send(request[cut:])
        assert read_answer(stream)[0] in (200, 201)
    assert n_rows(service, name) == 3 * len(cuts)


def test_pipelined_requests_are_answered_in_order(name, wire):
    send, stream = wire
    plain, offering = (head(name, *offer, "Content-Length: 16") + ROWS for offer in ([], [H2C]))
    ask = f"GET /v1/models/{name} HTTP/1.1\r\nHost: localhost\r\n{H2C}\r\n\r\n".encode()
    send(offering + ask + plain + offering + offering + ask)
    answers = [json.loads(read_answer(stream)[1]) for _ in range(6)]
    assert (answers[1]["n_rows"], answers[5]["n_rows"]) == (3, 12)


@pytest.mark.parametrize("version", [b"HTTP/1.0", b"HTTP/1.1"])
def test_a_last_request_keeps_its_body(service, name, wire, version):
    send, stream = wire
    request = head(name, "Connection: upgrade, close", "Upgrade: h2c", "Content-Length: 16")
    send(request.replace(b"HTTP/1.1", version) + ROWS)
    assert read_answer(stream)[0] in (200, 201)
    assert stream.read() == b""
    assert n_rows(service, name) == 3


def test_a_body_is_never_taken_for_a_request(service, name, wire):
    send, stream = wire
    service.http.put(f"/v1/models/{name}", json={}).raise_for_status()
    body = f"DELETE /v1/models/{name} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    send(head(f"{name}/nowhere", H2C, f"Content-Length: {len(body)}"))
    assert read_answer(stream)[0] == 404
    send(body + b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert read_answer(stream)[0] == 200
    assert n_rows(service, name) == 0


@pytest.mark.parametrize(
    "request_",
    [
        b"CONNECT / HTTP/1.1\r\nHost: localhost\r\n\r\n",
        f"CONNECT / HTTP/1.1\r\nHost: localhost\r\n{H2C}\r\n\r\n".encode(),
        head("m", H2C, "Transfer-Encoding: chunked") + b"no size\r\n",
    ],
    ids=["tunnel", "tunnel with an offer", "broken chunk"],
)
def test_what_is_not_http_1_ends_the_connection(wire, request_):
    send, stream = wire
    send(request_)
    assert read_answer(stream)[0] == 400
    assert stream.read() == b""
