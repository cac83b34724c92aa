"""The slow checks. Some use public data sets, whose directory `PUBLIC_DATA` names."""

import json
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    directory = Path(os.environ.get("PUBLIC_DATA", ""))
    if not (directory / "nist").is_dir():
        pytest.fail("Set PUBLIC_DATA to the directory of data sets listed in CONTRIBUTING.md.")
    return directory


@pytest.fixture(scope="session")
def published(public_data):
    return json.loads((public_data / "ridge_reference_values.json").read_text())
