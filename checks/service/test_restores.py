"""The store is lost, and a backup is restored behind another URL."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ridgestream.cli import main
from tests.support.producers import assert_fits, noisy_rows


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.chdir(tmp_path)

    def invoke(replica, *arguments):
        result = CliRunner().invoke(main, [*arguments, "--url", replica.url])
        assert result.exit_code == 0, result.output

    return invoke


def test_a_file_that_grew_after_the_backup_counts_once(pair, run, name):
    X, y = noisy_rows(np.random.default_rng(0), 10_100, 2)

    def push(replica, n):
        pd.DataFrame(X[:n], columns=["a", "b"]).assign(y=y[:n]).to_csv("rows.csv", index=False)
        run(replica, "push", name, "rows.csv", "--target=y")

    push(pair.near, 10_000)
    run(pair.near, "backup", "saved")
    push(pair.near, 10_100)
    for replica in (pair.near, pair.far):
        pair.redis.client.flushall()
        run(replica, "restore", "saved")
        push(replica, 10_100)
        assert_fits(replica.http.get(f"/v1/models/{name}/coefficients"), X, y)


def test_an_open_model_without_rows_under_a_low_limit_on_state(pair, run, name):
    url = f"/v1/models/{name}"
    before = pair.near.http.put(url, json={"schema": "open"}).json()
    assert pair.near.http.put(f"{url}-copy", json=before["settings"]).status_code == 201
    run(pair.near, "backup", "saved")
    pair.redis.client.flushall()
    run(pair.far, "restore", "saved")
    after = pair.far.http.get(url).json()
    assert after == before | {"generation": after["generation"]}
