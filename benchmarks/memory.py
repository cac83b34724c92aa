"""The memory of the service and of Redis while a model grows from 100,000 to a million rows.

python -m benchmarks.memory
"""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from benchmarks.datasets import npz
from tests.support.redis_server import connect
from tests.support.service import Service

CASES = [  # settings, features, rows per batch
    ({"method": "exact"}, 100, 50),
    ({"method": "rfd", "sketch_size": 64}, 512, 500),
]
MARKS = (100_000, 250_000, 500_000, 1_000_000)


def measure(service: Service, d: int, batch_rows: int) -> None:
    """Each line has the highest readings since the line before."""
    rng, sent = np.random.default_rng(0), 0
    process = psutil.Process(service.process.pid)
    with connect(service.redis_url) as redis:
        for mark in MARKS:
            readings = []
            while sent < mark:
                X = rng.normal(size=(batch_rows, d))
                body = npz(X, X.sum(axis=1))
                service.http.post("/v1/models/m/rows", content=body).raise_for_status()
                sent += batch_rows
                if sent % 1000 == 0:
                    info = redis.info("memory")
                    resident = process.memory_info().rss
                    readings.append((resident, info["used_memory"], info["used_memory_rss"]))
                if sent % 10_000 == 0:
                    assert service.http.get("/v1/models/m/coefficients").json()["n_rows"] == sent
            print(f"{mark:>10,}", *(f"{most / 1e6:>14.1f}" for most in np.max(readings, axis=0)))


def main() -> None:
    for settings, d, batch_rows in CASES:
        print(f"\n{settings}, {d} features, {batch_rows} rows per request; MB")
        print(f"{'rows':>10} {'service':>14} {'Redis, used':>14} {'Redis, resident':>14}")
        with tempfile.TemporaryDirectory() as path, closing(Service(Path(path))) as service:
            service.start().http.put("/v1/models/m", json=settings).raise_for_status()
            measure(service, d, batch_rows)


if __name__ == "__main__":
    main()
