"""Parse a Redis URL, and make a client for one server, a Sentinel group or a Cluster."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError

from app.store.silence import timing_silence

Client: TypeAlias = Redis | RedisCluster

_SENTINEL_TIMEOUT = 0.5  # short, so that one silent Sentinel leaves time to ask the next
_FORMS = (
    "redis://[user:password@]host:6379[/db], unix:///path, redis+cluster://host:port,host:port or "
    "redis+sentinel://host:port,host:port/group[/db], with rediss for TLS and special characters "
    "in the password percent-encoded"
)


@dataclass(frozen=True)
class Address:
    """A parsed Redis URL. The options hold the password, so they are kept out of `repr`."""

    topology: str
    nodes: list[tuple[str, int]]
    group: str
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def parse(cls, url: str, timeout: float) -> "Address":
        """Return the address in `url`, or raise a ValueError that never repeats the URL."""
        try:
            address = cls._parse(url, timeout)
            if address.topology != "cluster" or not address.options.get("db"):
                address.client()  # connects nowhere yet, but refuses options that it does not know
                return address
        except (ValueError, TypeError, RedisError, RedisClusterException):
            raise ValueError(f"The Redis URL cannot be read. Write it as {_FORMS}.") from None
        raise ValueError("A Redis Cluster has only database 0. Take the number out of the URL.")

    @classmethod
    def _parse(cls, url: str, timeout: float) -> "Address":
        head, _, rest = url.partition("://")
        scheme, _, topology = head.lower().partition("+")
        nodes, group = [], ""
        if topology:
            if topology not in ("cluster", "sentinel") or scheme == "unix":
                raise ValueError(head)
            authority = rest.split("/")[0].split("?")[0]
            login, at, hosts = authority.rpartition("@")
            default_port = 26379 if topology == "sentinel" else 6379
            for host in map(urlsplit, (f"//{host}" for host in hosts.split(","))):
                nodes.append((host.hostname or "localhost", host.port or default_port))
            path, mark, query = rest.removeprefix(authority).partition("?")
            if topology == "sentinel":
                group, _, path = path.lstrip("/").partition("/")
                if not group:
                    raise ValueError(head)
            rest = f"{login}{at}/{path.lstrip('/')}{mark}{query}"
        options: dict[str, Any] = {
            "socket_timeout": timeout,
            "socket_connect_timeout": min(timeout, 2.0),
            "socket_read_size": 2**20,
            **parse_url(f"{scheme}://{rest}"),
            # The client would repeat a command whose reply was lost. `Database` does that itself.
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
            "decode_responses": False,
        }
        options.pop("connection_class", None)
        if scheme == "unix":
            options["unix_socket_path"] = options.pop("path", "")
        if scheme == "rediss":
            options["ssl"] = True
        return cls(topology, nodes, unquote(group), options)

    def client(self) -> Client:
        """Return a new client, which connects when it is first used."""
        if self.topology == "cluster":
            return self._cluster()
        if self.topology == "sentinel":
            return _with_silence_timeout(self._through_sentinels())
        return _with_silence_timeout(Redis(**self.options))

    def node_client(self, host: str, port: int) -> Redis:
        """Return a client for one node of the Cluster."""
        return _with_silence_timeout(Redis(host=host, port=port, **self.options))

    def _cluster(self) -> RedisCluster:
        cluster = RedisCluster(
            startup_nodes=[ClusterNode(*node) for node in self.nodes],
            require_full_coverage=False,  # shards that are up serve while another is down
            # Keep the URL's names: they still lead to the Cluster when all its addresses change.
            **{"dynamic_startup_nodes": False, **self.options},
        )
        connection_class = timing_silence(cluster.connection_kwargs["connection_class"])
        cluster.connection_kwargs["connection_class"] = connection_class
        for node in cluster.startup_nodes:
            node.connection_class = connection_class
        return cluster

    def _through_sentinels(self) -> Redis:
        options = dict(self.options)
        own = {
            "username": options.pop("sentinel_username", None),
            "password": options.pop("sentinel_password", None),
            "socket_timeout": _SENTINEL_TIMEOUT,
            "socket_connect_timeout": _SENTINEL_TIMEOUT,
            "protocol": 2,
            **{name: value for name, value in options.items() if name.startswith("ssl")},
        }
        Redis(**options)  # the pool would meet a wrong option only when it first connects
        client: Redis = Sentinel(self.nodes, sentinel_kwargs=own, **options).master_for(self.group)
        return client


def _with_silence_timeout(client: Redis) -> Redis:
    pool = client.connection_pool
    pool.connection_class = timing_silence(pool.connection_class)
    return client
