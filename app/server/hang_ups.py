"""Stop long work once the client that asked for it has closed its connection."""

from collections.abc import Callable
from contextvars import ContextVar

from app.errors import HungUp

# The test for the present request. It is cheap, and any thread may call it.
has_hung_up: ContextVar[Callable[[], bool]] = ContextVar("has_hung_up", default=lambda: False)


def stop_if_hung_up() -> None:
    """Raise `HungUp` if nobody waits for the answer. Call it where nothing is half changed."""
    if has_hung_up.get()():
        raise HungUp("The connection closed, so the query was stopped.")
