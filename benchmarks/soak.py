"""Inject faults under producers and readers, and audit that each acknowledged row counts once.

    python -m benchmarks.soak [--faults 1000]

Half of the faults hit two replicas on one Redis, and half two replicas on a Cluster. Each run feeds
a fixed, an open, a sparse and a sliced model and one with pairs at once, and takes rows back from
the sliced one.
"""

import argparse
import itertools
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil

from tests.support.faults import Deployment
from tests.support.model_producers import (
    OpenProducers,
    PairProducers,
    SlicedProducers,
    SparseProducers,
)
from tests.support.processes import wait_for
from tests.support.producers import Producers

MODELS = {  # the producers of each, and its number of features
    "fixed": (Producers, 20),
    "open": (OpenProducers, 0),
    "pairs": (PairProducers, 0),
    "sparse": (SparseProducers, 3000),
    "sliced": (SlicedProducers, 5),
}
PRODUCERS_EACH = 4


@dataclass
class Report:
    rows: dict[str, int] = field(default_factory=dict)  # audited, per model
    taken_back: int = 0
    reads: int = 0
    compactions: int = 0  # by the lasting replica
    faults: Counter[str] = field(default_factory=Counter)
    statuses: Counter[int | str] = field(default_factory=Counter)
    # MB of the lasting replica and of Redis, after each fault
    memory: list[tuple[float, float]] = field(default_factory=list)


def plan(shares: dict[str, int], n_faults: int) -> list[str]:
    """Return the faults in a seeded order: each kind once, and the rest by their shares."""
    rng = random.Random(0)
    more = rng.choices(list(shares), list(shares.values()), k=max(0, n_faults - len(shares)))
    return rng.sample([*shares, *more], n_faults)


def read(urls: list[str], producers: Producers, stopping: threading.Event) -> int:
    """Return the number of answers. Each must hold all rows acknowledged before it was asked."""
    answers = counted = acknowledged = 0
    with httpx.Client(timeout=30, trust_env=False, params=producers.lasting) as http:
        for url in itertools.cycle(urls):
            if stopping.wait(0.3):
                break
            new = producers.batches[counted:]
            counted, acknowledged = counted + len(new), acknowledged + sum(len(y) for _, y in new)
            try:
                answer = http.get(f"{url}/v1/models/{producers.name}/coefficients")
            except httpx.TransportError:
                continue
            if answer.status_code != 503:
                assert answer.is_success, answer.text
                assert answer.json()["n_rows"] >= acknowledged
                answers += 1
    return answers


def wait_for_progress(models: list[Producers], batches: int) -> None:
    """Wait until every model has acknowledged so many more batches."""
    goals = [(model, model.acknowledged() + batches) for model in models]
    wait_for(lambda: all(model.acknowledged() >= goal for model, goal in goals), "more batches")


def soak(directory: Path, n_faults: int, cluster: bool, batches_between: int = 2) -> Report:
    """Raise AssertionError if a row was lost or doubled, or a read was stale."""
    report, stopping = Report(), threading.Event()
    with Deployment(directory, list(MODELS), cluster) as deployment:
        deployment.start()
        lasting, urls = deployment.lasting, [replica.url for replica in deployment.replicas]
        models = [kind(urls, name, PRODUCERS_EACH, d, 16) for name, (kind, d) in MODELS.items()]
        with ExitStack() as running:
            for model in models:
                lasting.http.put(f"/v1/models/{model.name}", json=model.settings).raise_for_status()
                running.enter_context(model)
            wait_for_progress(models, batches_between)
            pool = running.enter_context(ThreadPoolExecutor(len(models)))
            running.callback(stopping.set)
            readers = [pool.submit(read, urls, model, stopping) for model in models]
            for fault in plan(deployment.shares, n_faults):
                getattr(deployment, fault)()
                report.faults[fault] += 1
                wait_for_progress(models, batches_between)
                resident = psutil.Process(lasting.process.pid).memory_info().rss
                report.memory.append((resident / 1e6, deployment.redis_bytes() / 1e6))
        report.reads = sum(reader.result() for reader in readers)
        for replica, model in itertools.product(deployment.replicas, models):
            wait_for(lambda: replica.http.get(f"/v1/models/{model.name}").is_success, "a read")  # noqa: B023
            model.assert_each_row_once(replica)
            assert "Traceback" not in replica.log
        for model in models:
            report.rows[model.name] = lasting.http.get(f"/v1/models/{model.name}").json()["n_rows"]
            report.statuses += model.statuses
            report.taken_back += sum(getattr(model, "taken_back", ()))
        report.compactions = int(lasting.metric('ridgestream_compactions_total{outcome="done"}'))
    return report


def show(report: Report) -> None:
    print(f"  {sum(report.rows.values()):,} rows, each once: {report.rows}")
    print(f"  {report.taken_back:,} rows taken back; {report.reads:,} reads, none stale")
    print(f"  {report.compactions:,} compactions by the replica that was never restarted")
    print("  faults:", dict(report.faults.most_common()))
    print("  answers:", dict(report.statuses))
    n = len(report.memory)
    for quarter in range(4):
        if part := report.memory[n * quarter // 4 : n * (quarter + 1) // 4]:
            replica, redis = map(max, zip(*part, strict=True))
            print(f"  quarter {quarter + 1}: peak MB: replica {replica:.0f}, Redis {redis:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    total = parser.parse_args().faults
    for cluster, n_faults in ((False, total - total // 2), (True, total // 2)):
        started = time.monotonic()
        with tempfile.TemporaryDirectory() as directory:
            report = soak(Path(directory), n_faults, cluster)
        where = "a Cluster" if cluster else "one Redis"
        print(f"{n_faults} faults on {where}, in {time.monotonic() - started:.0f} s:")
        show(report)


if __name__ == "__main__":
    main()
