"""A deployment on loopback, and the faults that the soak injects into it."""

import random
import signal
import time
from contextlib import ExitStack, closing

from tests.support.processes import wait_for
from tests.support.proxy import LossyProxy
from tests.support.redis_server import Cluster, RedisServer
from tests.support.service import Service

KEY_SECONDS = 45  # so that idempotency keys reach their steady state within a run
# How often each fault comes in a hundred. Those that take seconds are rare.
SHARES = {
    "kill_replica": 4,
    "stop_replica": 1,
    "kill_redis": 6,
    "freeze_redis": 2,
    "fill_redis": 15,
    "flush_scripts": 12,
    "cut_connections": 20,
    "lose_replies": 28,
    "lose_a_reply_and_fill": 12,
}
CLUSTER_SHARES = SHARES | {"kill_redis": 2, "lose_replies": 22, "move_slot": 10}


class Deployment(ExitStack):
    """Two replicas, and one Redis or a Cluster of three, each node behind a lossy proxy.

    The replica `lasting` is never killed, so that a leak in it would show. The Cluster has no
    replicas of its own, since a failover may lose acknowledged rows.
    """

    def __init__(self, directory, models, cluster):
        super().__init__()
        self._directory, self._models, self._is_cluster = directory, models, cluster
        self._random, self._proxies = random.Random(0), {}
        self.shares = CLUSTER_SHARES if cluster else SHARES

    def start(self):
        if self._is_cluster:
            self._cluster, scheme = Cluster(self._start_redis, replicated=False), "redis+cluster"
        else:
            self._start_redis()
            scheme = "redis"
        hosts = ",".join(f"127.0.0.1:{proxy.port}" for proxy in self._proxies.values())
        url = f"{scheme}://{hosts}"
        settings = {"redis_url": url, "redis_timeout": 1, "idempotency_seconds": KEY_SECONDS}
        self.lasting, self._mortal = self.replicas = [
            self.enter_context(closing(Service(self._directory / name, **settings))).start()
            for name in ("lasting", "mortal")
        ]

    def redis_bytes(self):
        return sum(node.client.info()["used_memory"] for node in self._proxies)

    def kill_replica(self):
        self._mortal.kill(descendants=True)
        self._mortal.start()

    def stop_replica(self):
        assert self._mortal.stop() == 0
        self._mortal.start()

    def kill_redis(self):
        node = self._holder(self._random.choice(self._models))
        node.kill()
        time.sleep(self._random.choice([0, 0, 1.2]))  # the service itself retries for a second
        node.start()

    def freeze_redis(self):
        node = self._holder(self._random.choice(self._models))
        node.freeze()
        time.sleep(1.3)
        node.process.send_signal(signal.SIGCONT)

    def fill_redis(self):
        node = self._holder(self._random.choice(self._models))
        before = _refusals(node)
        node.client.config_set("maxmemory", 1)
        self._relieve(node, before)

    def flush_scripts(self):
        self._holder(self._random.choice(self._models)).client.script_flush()

    def cut_connections(self):
        self._holder(self._random.choice(self._models)).client.client_kill_filter(_type="normal")

    def lose_replies(self):
        self._lose(self._holder(self._random.choice(self._models)), 3, lambda request: True)

    def lose_a_reply_and_fill(self):
        """The repeat of a write that was carried out then meets a full Redis."""
        node = self._holder(self._random.choice(self._models))
        before = _refusals(node)

        def fill(request):
            return b"EVAL" in request[:20] and node.client.config_set("maxmemory", 1)

        self._lose(node, 1, fill)
        self._relieve(node, before)

    def move_slot(self):
        source = self._holder(model := self._random.choice(self._models))
        target = self._random.choice([node for node in self._proxies if node is not source])
        self._cluster.migrate(self._cluster.slot(model), source, target, lambda: time.sleep(0.01))

    def _start_redis(self, *config):
        proxy = self.enter_context(closing(LossyProxy(None)))
        if self._is_cluster:
            config += (f"cluster-announce-port {proxy.port}", "cluster-node-timeout 15000")
        directory = self._directory / f"redis{len(self._proxies)}"
        node = self.enter_context(closing(RedisServer(directory, *config)))
        proxy.upstream_port, self._proxies[node] = node.port, proxy
        return node

    def _holder(self, model):
        """Return the node that holds this model, so that every fault meets traffic."""
        if not self._is_cluster:
            return next(iter(self._proxies))
        slot = self._cluster.slot(model)
        return next(node for node in self._proxies if node.ask("CLUSTER", "COUNTKEYSINSLOT", slot))

    def _lose(self, node, replies, chosen):
        lost = self._proxies[node].lose_next(replies, chosen)
        wait_for(lambda: len(lost) == replies, "lost replies")

    def _relieve(self, node, refusals_before):
        wait_for(lambda: _refusals(node) > refusals_before, "a write to be refused")
        node.client.config_set("maxmemory", 0)


def _refusals(node):
    return node.client.info("errorstats").get("errorstat_OOM", {"count": 0})["count"]
