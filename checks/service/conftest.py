from contextlib import ExitStack, closing
from dataclasses import dataclass

import pytest

from tests.support.proxy import LossyProxy
from tests.support.redis_server import RedisServer, lone_cluster
from tests.support.service import Service


@dataclass
class Pair:
    """Two replicas on one Redis. `near` reaches it through `proxy`, and `far` caches nothing."""

    redis: RedisServer
    proxy: LossyProxy
    near: Service
    far: Service

    most_models = 5

    def key(self, name, part):
        (key,) = self.redis.client.keys(f"ridgestream:model:{{{name}}}:*:{part}")
        return key


@pytest.fixture(scope="session")
def _running_pair(tmp_path_factory):
    """Its Redis is a Cluster for `far`, which refuses a script whose keys could lie apart."""
    directory = tmp_path_factory.mktemp("pair")
    with ExitStack() as stack:

        def keep(part):
            return stack.enter_context(closing(part))

        redis = lone_cluster(lambda *config: keep(RedisServer(directory / "redis", *config)))
        proxy = keep(LossyProxy(redis.port))
        limits = {"max_models": Pair.most_models, "max_state_bytes": 64 * 2**20}
        near = keep(Service(directory / "near", redis_url=proxy.url, **limits)).start(wait=False)
        url = redis.url.replace("redis:", "redis+cluster:")
        far = keep(Service(directory / "far", redis_url=url, cache_bytes=0, **limits)).start()
        near.wait_until_alive()
        yield Pair(redis, proxy, near, far)
        assert "Traceback" not in near.log + far.log


@pytest.fixture
def pair(_running_pair):
    """It starts each test with an empty Redis."""
    yield _running_pair
    _running_pair.proxy.lose = lambda request: False
    _running_pair.redis.client.config_set("maxmemory", 0, "min-replicas-to-write", 0)
    _running_pair.redis.client.flushall()
