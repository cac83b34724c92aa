"""The client's errors carry a code, and nothing is decided by a message's words."""

import asyncio
import pickle
import shutil

import httpx
import pytest

from ridgestream import AsyncClient, Client, JobError, PartialWriteError, RidgestreamError
from ridgestream.results import JobFailure
from tests.batch.serving import ENDLESS
from tests.client.rows import assert_fit, make_rows, write_csv

X, y = make_rows()
REFUSED, UNSURE = 1, 4


def code_of(call, *arguments, **options):
    with pytest.raises(RidgestreamError) as failed:
        call(*arguments, **options)
    assert pickle.loads(pickle.dumps(failed.value)).code == failed.value.code
    return failed.value.code


@pytest.fixture
def older_service(monkeypatch):
    """Takes the codes out of the real service's problems."""
    send = httpx.HTTPTransport.handle_request

    def handle(transport, request):
        response = send(transport, request)
        if not response.is_error:
            return response
        response.read()
        problem = response.json() | {"type": "about:blank"}
        del problem["code"]
        return httpx.Response(response.status_code, json=problem)

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", handle)


def test_the_services_code_reaches_the_caller(client, name):
    assert code_of(client.coefficients, name) == "unknown_model"
    client.create(name)
    assert code_of(client.predict, name, X) == "no_rows"
    client.add_rows(name, X, y, key="once")
    assert code_of(client.add_rows, name, X, -y, key="once") == "key_reused"
    assert code_of(client.merge, name, client.export(name), restore=True) == "has_rows"


def test_the_async_client_too(name):
    async def ask():
        async with AsyncClient() as client:
            await client.model(name)

    assert code_of(asyncio.run, ask()) == "unknown_model"


def test_errors_that_the_client_finds_itself(client, name, dead_url, wire):
    assert code_of(client.add_rows, name, X, y[:3]) == "invalid_input"
    assert code_of(client.add_rows, name, X, y, colour="red") == "invalid_request"
    with client.writer(name, target="y", time="at", period="1d") as writer:
        assert code_of(writer.add, {"at": "2999-01-01", "x": 1, "y": 1}) == "invalid_time"
    assert code_of(Client, retries=-1) == "invalid_input"
    with Client(dead_url, retries=0) as lost:
        assert code_of(lost.models) == "no_answer"
    wire.plan = [httpx.Response(200, text="<html>")]
    assert code_of(client.add_rows, name, X, y) == "unexpected_answer"


def test_a_partial_write_has_the_code_of_its_batch(name):
    with Client(batch_bytes=40 * 50) as client:
        client.add_rows(name, X[:3], y[:3], key="k/1")
        with pytest.raises(PartialWriteError) as failed:
            client.add_rows(name, X, y, key="k")
    assert failed.value.code == "key_reused"


def test_jobs(client):
    failed = client.submit(X, y, 0 * y)
    assert code_of(client.wait, failed) == client.job(failed).error.code == "invalid_input"
    endless = client.submit(*make_rows(4000), **ENDLESS)
    assert code_of(client.wait, endless, timeout=0) == "job_unfinished"
    client.delete_job(endless)
    assert code_of(client.wait, endless) == "job_cancelled"


def test_an_answer_without_a_code_gives_none(client, name, older_service, wire):
    assert code_of(client.model, name) is None
    wire.plan = [httpx.Response(413, text="<html>"), httpx.Response(400, json={"code": 7})]
    assert [code_of(client.add_rows, name, X, y) for _ in range(2)] == [None, None]
    assert JobFailure(status=413, detail="No.").code is JobError("No.", status=413).code is None


@pytest.mark.parametrize("exit_code", [UNSURE, REFUSED], ids=["with codes", "older service"])
def test_push_of_a_changed_file_stores_nothing(client, run, name, request, exit_code):
    """Without a journal, only the service can notice the change."""
    if exit_code == REFUSED:
        request.getfixturevalue("older_service")
    X, y = make_rows(4000)
    run("push", name, write_csv("rows.csv", X, y), "--target=price")
    shutil.rmtree("state")
    write_csv("rows.csv", X, [*y[:-1], 0.5])
    for _ in range(2):
        run("push", name, "rows.csv", "--target=price", code=exit_code)
        assert_fit(client.coefficients(name), X, y)


def test_push_asks_if_the_service_cannot_refill(run, name):
    flags = ("--target=price", "--period=1d")  # rows are dated by their arrival
    run("push", name, write_csv("rows.csv", X, y), *flags)
    run("take-back", name, "--since=2000-01-01")
    run("push", name, write_csv("others.csv", -X, y), *flags)
    asked = run("push", name, "rows.csv", *flags, "--taken-back=resend", code=UNSURE)
    assert "the service cannot tell" in asked.stderr


def test_push_is_not_misled_by_the_words_of_a_refusal(run, name):
    refused = run("push", name, "--target=y", input="Idempotency-Key,x\n1,2\n", code=REFUSED)
    assert "Idempotency-Key" in refused.stderr
