"""Thirty-two producers, readers and two replicas under injected faults: is each row there once?

    python -m benchmarks.soak [--faults 56]

One replica is never killed, so that a leak in it would show.
"""

import argparse
import itertools
import random
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from tests.support.processes import wait_for
from tests.support.producers import Producers
from tests.support.proxy import LossyProxy
from tests.support.redis_server import RedisServer
from tests.support.service import Service

MODEL = "soak"
KEY_SECONDS = 45  # so that idempotency keys reach their steady state within the run


@dataclass
class Report:
    rows: int
    reads: int
    faults: Counter[str]
    statuses: Counter[int | str]
    memory: list[tuple[float, float]]  # MB of the lasting replica and of Redis, after each fault


class Faults:
    def __init__(self, redis: RedisServer, proxy: LossyProxy, replica: Service) -> None:
        self._redis, self._proxy, self._replica = redis, proxy, replica
        self.all: list[Callable[[], None]] = [
            self.kill_replica,
            self.stop_replica,
            self.kill_redis,
            self.freeze_redis,
            self.fill_redis,
            self.flush_scripts,
            self.lose_replies,
        ]

    def kill_replica(self) -> None:
        self._replica.kill()
        self._replica.start()

    def stop_replica(self) -> None:
        assert self._replica.stop() == 0
        self._replica.start()

    def kill_redis(self) -> None:
        self._redis.kill()
        time.sleep(1.2)
        self._redis.start()

    def freeze_redis(self) -> None:
        self._redis.process.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        self._redis.process.send_signal(signal.SIGCONT)

    def fill_redis(self) -> None:
        self._redis.client.config_set("maxmemory", 1)
        time.sleep(0.5)
        self._redis.client.config_set("maxmemory", 0)

    def flush_scripts(self) -> None:
        self._redis.client.script_flush()

    def lose_replies(self) -> None:
        goal = self._proxy.lost + 10
        self._proxy.lose = lambda request: random.random() < 0.5
        wait_for(lambda: self._proxy.lost >= goal, "lost replies")
        self._proxy.lose = lambda request: False


def read(urls: list[str], producers: Producers, stopping: threading.Event) -> int:
    """Every answer must hold all rows that were acknowledged before it was asked for."""
    answers = counted = acknowledged = 0
    with httpx.Client(timeout=30, trust_env=False) as http:
        for url in itertools.cycle(urls):
            if stopping.wait(0.05):
                break
            new = producers.batches[counted:]
            counted, acknowledged = counted + len(new), acknowledged + sum(len(y) for _, y in new)
            try:
                answer = http.get(f"{url}/v1/models/{MODEL}/coefficients")
            except httpx.TransportError:
                continue
            if answer.status_code != 503:
                assert answer.is_success, answer.text
                assert answer.json()["n_rows"] >= acknowledged
                answers += 1
    return answers


def soak(directory: Path, n_faults: int, batches_between: int = 300) -> Report:
    """Raises AssertionError if a row was lost or doubled, or a read was stale."""
    with ExitStack() as stack:
        redis = stack.enter_context(closing(RedisServer(directory / "redis")))
        proxy = stack.enter_context(closing(LossyProxy(redis.port)))
        settings = {"redis_url": proxy.url, "redis_timeout": 1, "idempotency_seconds": KEY_SECONDS}
        lasting, mortal = replicas = [
            stack.enter_context(closing(Service(directory / name, **settings))).start()
            for name in ("lasting", "mortal")
        ]
        urls, faults = [replica.url for replica in replicas], Faults(redis, proxy, mortal).all
        plan = list(itertools.islice(itertools.cycle(faults), n_faults))
        random.Random(0).shuffle(plan)
        memory, stopping = [], threading.Event()
        with ThreadPoolExecutor(4) as pool, Producers(urls, MODEL, 32, d=20) as producers:
            producers.wait_for_more(batches_between)
            readers = [pool.submit(read, urls, producers, stopping) for _ in range(4)]
            try:
                for fault in plan:
                    fault()
                    producers.wait_for_more(batches_between)
                    resident = psutil.Process(lasting.process.pid).memory_info().rss
                    memory.append((resident / 1e6, redis.client.info()["used_memory"] / 1e6))
            finally:
                stopping.set()
        for replica in replicas:
            producers.assert_each_row_once(replica)
            assert "Traceback" not in replica.log
        reads = sum(reader.result() for reader in readers)
        kinds = Counter(fault.__name__ for fault in plan)
        return Report(len(producers.rows()[1]), reads, kinds, producers.statuses, memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=56)
    n_faults = parser.parse_args().faults
    with tempfile.TemporaryDirectory() as directory:
        report = soak(Path(directory), n_faults)
    print(f"{report.rows} rows, each once; {report.reads} reads, none stale")
    print("faults:", dict(report.faults))
    print("answers:", dict(report.statuses))
    for quarter in range(4):
        part = report.memory[n_faults * quarter // 4 : n_faults * (quarter + 1) // 4]
        replica, redis = map(max, zip(*part, strict=True))
        print(f"quarter {quarter + 1}: at most {replica:.0f} MB replica, {redis:.1f} MB Redis")


if __name__ == "__main__":
    main()
