"""Starting the service: a taken port, wrong settings, several workers and odd places."""

import socket
import subprocess

import httpx

from app.server.resources import memory_bytes
from tests.support.processes import free_port, wait_for
from tests.support.redis_server import connect
from tests.support.service import COMMAND, clean_environment

ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}


def failed_start(directory, *flags, **settings):
    done = subprocess.run(
        [COMMAND, "serve", *flags],
        env=clean_environment(port=free_port(), **settings),
        cwd=directory,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


def test_a_taken_port_or_directory_is_named(start_service, tmp_path):
    running = start_service().settings
    assert "--port" in failed_start(tmp_path, "--port", str(running["port"]))
    assert "Another `ridgestream serve`" in failed_start(tmp_path, data_dir=running["data_dir"])


def test_a_start_waits_for_a_port_that_is_freed(start_service):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        service = start_service(port=port, wait=False)
        wait_for(lambda: f"Port {port} is in use" in service.log, "the warning")
    service.wait_until_alive()


def test_wrong_settings_are_named_without_their_secrets(tmp_path):
    assert "RIDGESTREAM_MAX_MODELS" in failed_start(tmp_path, max_models="many")
    message = failed_start(tmp_path, "--redis-url", "http://user:s3cret@127.0.0.1")
    assert "redis+sentinel://" in message
    assert "s3cret" not in message


def test_a_start_in_odd_circumstances(start_service, start_redis, tmp_path, monkeypatch):
    """Redis is unsafe, a variable is misspelt, and the user has an `app` of their own."""
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    redis = start_redis("appendonly no", "maxmemory-policy allkeys-lru")
    service = start_service(redis_url=redis.url, api_keyz="s3cret")
    wait_for(lambda: "may evict" in service.log and "does not persist" in service.log, "warnings")
    assert "Did you mean RIDGESTREAM_API_KEYS?" in service.log
    assert "s3cret" not in service.log


def test_metrics_add_up_over_workers_in_a_deep_directory(start_service, tmp_path, name):
    service = start_service(workers=2, data_dir=tmp_path / ("deep dir" * 20))
    rows = f"{service.url}/v1/models/{name}/rows"
    sent = 0

    def both_workers_have_stored_rows():
        nonlocal sent
        httpx.post(rows, json=ROWS, trust_env=False).raise_for_status()  # on a new connection
        sent += 1
        return len({e["pid"] for e in service.events if e.get("method") == "POST"}) == 2

    wait_for(both_workers_have_stored_rows, "both workers to answer")
    assert service.http.post(rows, json={}).status_code == 422
    route = 'method="POST",route="/v1/models/{name}/rows"'
    wait_for(lambda: service.metric('ridgestream_refusals_total{status="422"}') == 1, "the count")
    assert service.metric("ridgestream_rows_total") == 3 * sent
    timed = f"ridgestream_request_seconds_count{{{route}}}"  # each after its answer has gone
    wait_for(lambda: service.metric(timed) == sent + 1, "every request to be timed")
    assert service.metric("ridgestream_log_backlog_ratio_count") >= sent
    assert name not in service.http.get("/metrics").text


def test_the_embedded_store_has_a_maxmemory(start_service, name):
    with connect(start_service().redis_url) as valkey:
        assert valkey.info()["maxmemory"] == memory_bytes() // 2
    answer = start_service(max_store_bytes=1).http.post(f"/v1/models/{name}/rows", json=ROWS)
    assert answer.status_code == 507
    assert "RIDGESTREAM_MAX_STORE_BYTES" in answer.text
