"""The client sends what `TableRidge` learns, in whatever types, and both are right."""

import pytest

from tests.support.typed_cells import MEANINGS
from tests.support.typed_tables import ROUTES, check_each_type, check_seed


@pytest.mark.parametrize("seed", range(len(ROUTES)))
def test_random_tables(service, name, seed):
    check_seed(service.url, name, seed)


def test_each_type_that_travels_as_arrow(client, name, wire):
    flat = [word for word in MEANINGS if word not in ("code", "long code", "tags", "counts")]
    check_each_type(client, name, flat, with_objects=False)
    assert b'[{"x":' not in wire.posts[0].content


def test_each_type_beside_mixed_cells(client, name):
    check_each_type(client, name, MEANINGS, with_objects=True)
