"""`push`, `backup` and `restore` with a classifier whose classes come one after another."""

import numpy as np
import pytest

from tests.classes.test_cli_classes import FLAGS
from tests.classes.test_service_answers import animals
from tests.client.conftest import _surroundings, client, run, wire  # noqa: F401

# ruff: noqa: F811


@pytest.fixture
def service(start_service):
    """One of its own, as a backup takes all models."""
    return start_service()


@pytest.mark.timeout(600)
def test_a_push_goes_on_after_an_interruption_and_after_a_restore(run, client, name, wire):
    table = animals()[["size", "kind"]].sort_values("kind")
    table.to_csv("rows.csv", index=False)
    push = "push", name, "rows.csv", *FLAGS, "--batch-bytes", 1000, "--retries", 0
    wire.plan = ["pass", "pass", "lose"]
    run(*push, code=3)
    run("backup", "saved")
    run(*push)
    client.add_rows(f"{name}-whole", table, target="kind", task="classification")
    expected = client.predict_proba(f"{name}-whole", table).probabilities
    np.testing.assert_allclose(client.predict_proba(name, table).probabilities, expected, 1e-6)
    client.delete(name)
    run("restore", "saved", name)
    run(*push)
    np.testing.assert_allclose(client.predict_proba(name, table).probabilities, expected, 1e-6)
