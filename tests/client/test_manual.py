"""The docstrings and the manual's tables say what the code does."""

import asyncio
import contextlib
import doctest
import inspect
import pydoc
from unittest import mock

import dask.dataframe
import pytest

import ridgestream
from ridgestream import AsyncClient, Client, NotFoundError
from tests.client.reference import DOCS, refreshed

HOMES = {"area": [50, 60, 80, 100], "town": ["Oslo", "Bergen"] * 2, "price": [352, 330, 531, 568]}
SALES = {
    "day": [f"2026-01-0{day}" for day in (1, 1, 2, 2, 3, 3)],
    "shop": ["north", "south"] * 3,
    "price": [3, 4, 5, 3, 4, 6],
    "units": [30, 24, 19, 31, 25, 12],
}
CHURN = {"calls": [0, 1, 2, 7, 8, 9], "state": ["stayed"] * 3 + ["left"] * 3}
CLASSES = [getattr(ridgestream, name) for name in ridgestream.__all__]
METHODS = [
    getattr(kind, name)
    for kind in (Client, ridgestream.Writer)
    for name in dir(kind)
    if not name.startswith("_")
]


@pytest.mark.parametrize("page", ["client.md", "cli.md"])
def test_the_tables_are_current(page):
    assert "<!-- generated" in refreshed(page)
    assert (DOCS / page).read_text() == refreshed(page), "Run python -m tests.client.reference"


def test_every_method_documents_its_parameters_and_result():
    for method in METHODS:
        text, signature = inspect.getdoc(method), inspect.signature(method)
        arguments = text.partition("Args:")[2].partition("Example:")[0]
        assert all(name in arguments for name in list(signature.parameters)[1:]), method
        assert ("Returns:" in text) == (signature.return_annotation is not None), method
        assert ">>>" in text, method


def test_help_and_mocks_see_real_methods():
    shown = pydoc.plain(pydoc.render_doc(AsyncClient))
    assert "async delete(self, name: str) -> None" in shown
    assert inspect.iscoroutinefunction(AsyncClient.predict)
    assert not inspect.iscoroutinefunction(Client.predict)
    with pytest.raises(TypeError):
        mock.create_autospec(Client, instance=True).delete("a", "b")


def test_the_examples_run(client):
    """Each starts from the same models. The solves share one dataset and one job."""
    names = {"client": client, "asyncio": asyncio, "dask": dask}
    names |= {kind.__name__: kind for kind in CLASSES}
    names["uploaded"] = client.create_dataset([[1], [2], [3]], [2, 4, 6])
    names["started"] = client.submit(dataset=names["uploaded"], alpha=2)
    runner = doctest.DocTestRunner()
    documented = [*CLASSES, *METHODS, AsyncClient.aclose]
    for item in sorted(documented, key=lambda item: item.__name__.startswith("delete_")):
        if ">>>" not in item.__doc__:
            assert issubclass(item, ridgestream.RidgestreamError)
            continue
        client.add_rows("homes", HOMES, target="price", sample_size=100)
        if "churn" in item.__doc__:
            client.add_rows("churn", CHURN, target="state", task="classification")
        client.add_rows("sales", SALES, target="units", time="day", period="1d", group="shop")
        with client.writer("homes") as writer:
            scope = names | {"writer": writer}
            runner.run(doctest.DocTestParser().get_doctest(item.__doc__, scope, str(item), None, 0))
        for name in ("homes", "sales", "line", "rents", "orders", "all-homes", "churn"):
            with contextlib.suppress(NotFoundError):
                client.delete(name)
    assert runner.failures == 0
