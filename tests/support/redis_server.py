"""Redis-protocol servers on loopback: alone, as a Cluster, and watched by Sentinels.

`TEST_REDIS_SERVER` names a binary to use in place of the embedded Valkey's.
"""

import os
import shutil
import signal
import subprocess

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.store.embedded import server_binary
from tests.support.processes import free_port, wait_for

EXTERNAL = os.environ.get("TEST_REDIS_SERVER")
DURABLE = ("appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0")


def connect(url):
    return redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), protocol=2)


class RedisServer:
    def __init__(self, directory, *config, sentinel=False, wrapper=()):
        directory.mkdir(parents=True, exist_ok=True)
        self.directory, self.port = directory, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = connect(self.url)
        lines = (f"port {self.port}", "bind 127.0.0.1", *(() if sentinel else DURABLE), *config)
        (directory / "redis.conf").write_text("\n".join(lines) + "\n")
        binary = shutil.which(EXTERNAL) if EXTERNAL else server_binary()
        flags = ["--sentinel"] if sentinel else []
        self._command = [*wrapper, binary, directory / "redis.conf", *flags]
        self.start()

    def start(self):
        with (self.directory / "redis.log").open("ab") as log:
            self.process = subprocess.Popen(
                self._command, cwd=self.directory, stdout=log, stderr=log
            )
        wait_for(self._answers, "Redis to start", ignoring=redis.ConnectionError)

    def _answers(self):
        if self.process.poll() is not None:
            raise ChildProcessError((self.directory / "redis.log").read_text())
        return self.client.ping()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        """SIGSTOP, and wait for it: on a busy machine the server answers for a moment longer."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def close(self):
        self.kill()
        self.client.close()

    def wait_for_promotion(self):
        """A Sentinel closes the connections of the replica that it promotes."""
        lost = redis.ConnectionError
        wait_for(lambda: self.client.info()["role"] == "master", "the failover", ignoring=lost)

    def ask(self, *command):
        """The reply as the server gave it, where redis-py would reshape it."""
        connection = self.client.connection_pool.get_connection()
        try:
            connection.send_command(*command)
            return connection.read_response()
        finally:
            self.client.connection_pool.release(connection)


class Cluster:
    """Three primaries, and unless `replicated` is false a replica of the first."""

    def __init__(self, start_redis, replicated=True):
        config = ("cluster-enabled yes", "cluster-node-timeout 1500")
        buses = [free_port() for _ in range(4 if replicated else 3)]
        self.nodes = [start_redis(*config, f"cluster-port {bus}") for bus in buses]
        self.primaries, self.replica = self.nodes[:3], self.nodes[3] if replicated else None
        self.ids = {node: node.ask("CLUSTER", "MYID") for node in self.nodes}
        for i, node in enumerate(self.primaries):
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", i + 1)
            node.ask("CLUSTER", "ADDSLOTSRANGE", 16384 * i // 3, 16384 * (i + 1) // 3 - 1)
        for i, node in enumerate(self.nodes):
            for other, bus in zip(self.nodes[:i], buses, strict=False):
                node.ask("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        if replicated:
            wait_for(
                lambda: self.replica.ask("CLUSTER", "REPLICATE", self.ids[self.primaries[0]]),
                "the nodes to meet",
                ignoring=redis.ResponseError,
            )
        wait_for(self._is_settled, "the cluster to settle")
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{n.port}" for n in self.primaries)

    def _is_settled(self):
        if self.replica and self.replica.client.info()["master_link_status"] != "up":
            return False
        return all(
            b"cluster_state:ok" in node.ask("CLUSTER", "INFO")
            and (not self.replica or b"slave" in node.ask("CLUSTER", "NODES"))
            for node in self.nodes
        )

    def slot(self, name):
        return self.primaries[1].ask("CLUSTER", "KEYSLOT", name)

    def migrate(self, slot, source, target, between_keys):
        """As `redis-cli --cluster reshard` does, but key by key, so that a model is split."""
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", self.ids[source])
        source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", self.ids[target])
        while keys := source.ask("CLUSTER", "GETKEYSINSLOT", slot, 1):
            source.ask("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 5000)
            between_keys()
        for node in dict.fromkeys([target, source, *self.primaries]):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", self.ids[target])


class SentinelGroup:
    """A primary, a replica and one Sentinel."""

    def __init__(self, start_redis):
        self.primary = start_redis()
        self.replica = start_redis(f"replicaof 127.0.0.1 {self.primary.port}")
        wait_for(lambda: self.replica.client.info()["master_link_status"] == "up", "the replica")
        self.sentinel = start_redis(
            f"sentinel monitor group 127.0.0.1 {self.primary.port} 1",
            "sentinel down-after-milliseconds group 1500",
            "sentinel failover-timeout group 3000",
            sentinel=True,
        )
        wait_for(self._knows_replica, "the Sentinel to see the replica")
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/group"

    def _knows_replica(self):
        return any(b"ok" in found for found in self.sentinel.ask("SENTINEL", "REPLICAS", "group"))


def lone_cluster(start_redis, *config):
    """A Cluster of one node, which is much quicker to set up than `Cluster`."""
    own = ("cluster-enabled yes", f"cluster-port {free_port()}", "cluster-announce-ip 127.0.0.1")
    node = start_redis(*own, *config)
    node.ask("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_for(lambda: b"cluster_state:ok" in node.ask("CLUSTER", "INFO"), "the cluster to settle")
    return node
