"""The fixtures of `tests/` and `checks/`. Each ends the processes that it started."""

import contextlib
import itertools
import uuid

import pytest

from tests.support.redis_server import EXTERNAL, RedisServer, connect
from tests.support.service import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service for all tests that neither stop it nor need other settings."""
    directory = tmp_path_factory.mktemp("service")
    with contextlib.ExitStack() as stack:
        settings = {}
        if EXTERNAL:
            server = stack.enter_context(contextlib.closing(RedisServer(directory / "redis")))
            settings["redis_url"] = server.url
        running = stack.enter_context(contextlib.closing(Service(directory, **settings)))
        yield running.start()
        assert [event for event in running.events if "exception" in event] == []


@pytest.fixture(scope="session")
def store(service):
    """A client of the shared service's Redis."""
    with connect(service.redis_url) as client:
        yield client


@pytest.fixture
def name():
    return f"m-{uuid.uuid4().hex[:12]}"


def show_end_of_log(service):
    """pytest shows it beside a failure."""
    print(f"{service.url} logged last:", *service.log.splitlines()[-10:], sep="\n")


@pytest.fixture
def start_service(tmp_path):
    """`start_service(**settings)`; with `wait=False`, several can start at once."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(wait=True, **settings):
            started = Service(tmp_path / f"service{next(numbers)}", **settings)
            stack.callback(show_end_of_log, started)
            return stack.enter_context(contextlib.closing(started)).start(wait)

        yield start


@pytest.fixture
def start_redis(tmp_path):
    """`start_redis(*lines of redis.conf)`."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(*config, **options):
            server = RedisServer(tmp_path / f"redis{next(numbers)}", *config, **options)
            return stack.enter_context(contextlib.closing(server))

        yield start
