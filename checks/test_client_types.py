"""The client against `TableRidge` and scikit-learn, on many random tables of all types."""

import pytest

from ridgestream import Client
from tests.support.typed_cells import MEANINGS
from tests.support.typed_tables import check_each_type, check_seed


@pytest.mark.parametrize("seed", range(100, 200))
def test_random_tables(service, name, seed):
    check_seed(service.url, name, seed)


@pytest.mark.parametrize("meaning", MEANINGS)
def test_each_type(service, name, meaning):
    """Alone, most types travel as Arrow. Beside mixed cells, all travel as JSON."""
    with Client(service.url) as client:
        check_each_type(client, name, [meaning])
        check_each_type(client, f"{name}-json", [meaning, "mixed"], objects=True)
