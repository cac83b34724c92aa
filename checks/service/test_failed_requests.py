"""A request that fails leaves nothing behind, whatever happens between its steps."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.support.producers import assert_fits, noisy_rows, state_of
from tests.support.sliced_rows import FEATURES, date, days_of, send, shop_rows

X, y = noisy_rows(np.random.default_rng(0), 6, 2)
ROWS = shop_rows(0, n=80)
CREATIONS = {
    "batch": ("POST", "/rows", {"json": {"X": X.tolist(), "y": y.tolist()}}),
    "merge": ("POST", "/merge", {"content": state_of(X, y)}),
    "restore": ("POST", "/merge?restore=true", {"content": state_of(X, y)}),
    "put": ("PUT", "", {}),
}


def create(replica, name, how="batch"):
    method, route, request = CREATIONS[how]
    return replica.http.request(method, f"/v1/models/{name}{route}", **request)


def names(replica):
    return [model["name"] for model in replica.http.get("/v1/models").json()["models"]]


def once_entered(pair, action):
    """Act when `near` has entered a new model in the index, and has not yet created it."""

    def lose(request):
        if b"ridgestream:models" in request and b"EVAL" in request:
            pair.proxy.lose = lambda request: False
            action()

    pair.proxy.lose = lose


@pytest.mark.parametrize("status", [507, 503])
def test_failed_creations_leave_room_for_as_many_models_as_before(pair, status):
    redis = pair.redis.client
    assert create(pair.near, "kept").status_code == 201
    setting = "maxmemory" if status == 507 else "min-replicas-to-write"
    for number, how in enumerate(CREATIONS):
        once_entered(pair, lambda: redis.config_set(setting, 1))
        assert create(pair.near, f"failed{number}", how).status_code == status
        redis.config_set(setting, 0)
    assert redis.zcard("ridgestream:models") == (1 if status == 507 else pair.most_models)
    for how in CREATIONS:
        assert create(pair.far, how, how).status_code == 201
    assert create(pair.far, "another").json()["code"] == "too_many_models"
    assert names(pair.near) == sorted(["kept", *CREATIONS])


@pytest.mark.parametrize("rival", ["slow", "other"])
def test_a_creation_that_loses_its_place_makes_no_unlisted_model(pair, rival):
    for number in range(pair.most_models - 1):
        create(pair.near, f"m{number}", "put")
    once_entered(pair, lambda: create(pair.far, rival).raise_for_status())
    assert create(pair.near, "slow").status_code == (200 if rival == "slow" else 413)
    assert names(pair.near)[-1:] == [rival]
    answer = pair.near.http.get("/v1/models/slow/coefficients")
    if rival == "slow":
        assert_fits(answer, np.r_[X, X], np.r_[y, y])
    else:
        assert answer.status_code == 404


def spoil(pair, name):
    pair.redis.client.setrange(pair.key(name, "snapshot"), 40, "garbage")
    pair.far.http.get(f"/v1/models/{name}/coefficients")


LATER = shop_rows(1, n=40, days=(10, 11, 12))
RIVALS = {
    "take-back of all": lambda pair, name: pair.far.http.delete(f"/v1/models/{name}/rows?since=0"),
    "later periods": lambda pair, name: send(pair.far, name, LATER, schema="open", keep=3),
    "damage": spoil,
}
CHANGES = {
    "patch": ("PATCH", "", {"json": {"alpha": 1234.5}}),
    "take-back": ("DELETE", f"/rows?since={date(7)}", {"headers": {"Idempotency-Key": "k"}}),
}


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_4xx_changes_nothing_at_whichever_step_a_rival_comes(pair, name, change, rival):
    (method, route, request), redis = CHANGES[change], pair.redis.client
    url, record, statuses = f"/v1/models/{name}", f"ridgestream:model:{{{name}}}", set()

    def written():
        return redis.hmget(record, "revision", "seq", "take_backs")

    for step in range(8):
        send(pair.far, name, ROWS, schema="open", keep=3).raise_for_status()
        pair.far.http.delete(f"{url}/rows?group=nobody")
        replies, before, by_rival = itertools.count(), written(), []

        def interfere(_, replies=replies, step=step, by_rival=by_rival):
            if next(replies) == step:
                by_rival.append(written())
                RIVALS[rival](pair, name)
                by_rival.append(written())

        pair.proxy.lose = interfere
        answer = pair.near.http.request(method, url + route, **request)
        pair.proxy.lose = lambda request: False
        statuses.add(answer.status_code)
        if answer.is_client_error:
            assert by_rival == [before, written()], answer.text
        pair.far.http.delete(url)
    assert statuses == {200} if change == "patch" and rival != "damage" else 200 in statuses


def test_a_take_back_repeats_its_answer_after_any_number_of_others(pair, name):
    url, http = f"/v1/models/{name}/rows", pair.near.http

    def take_back(replica, group):
        answer = replica.http.delete(f"{url}?group={group}", headers={"Idempotency-Key": group})
        return answer.json()["rows_removed"]

    one_day = ROWS[days_of(ROWS) == 0]
    send(pair.near, name, one_day)
    removed = {group: take_back(pair.near, group) for group in ("north", "south")}
    assert removed == {group: (one_day.shop == group).sum() for group in removed}
    send(pair.near, name, one_day)
    with ThreadPoolExecutor(16) as pool:
        assert all(a.is_success for a in pool.map(http.delete, [f"{url}?group=nobody"] * 1001))
    for replica, group in itertools.product((pair.near, pair.far), removed):
        assert take_back(replica, group) == removed[group] > 0
    kept = pd.concat([one_day[~one_day.shop.isin(removed)], one_day])
    answer = http.get(f"/v1/models/{name}/coefficients")
    assert_fits(answer, kept[FEATURES].to_numpy(), kept.y, kept.w)
    redis = pair.redis.client
    expiries = dict(redis.zrange(pair.key(name, "expiries"), 0, -1, withscores=True))
    assert set(redis.hkeys(pair.key(name, "receipts"))) == set(expiries)
