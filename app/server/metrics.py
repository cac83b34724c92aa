"""Define the Prometheus metrics. All are sums, so they add up over workers and replicas.

No label holds a model's name: there can be a million, and `/metrics` needs no key.
"""

import os

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

_OWN = CollectorRegistry()

ROWS = Counter("ridgestream_rows", "Rows stored, by ingest or merge.", registry=_OWN)
ROWS_DROPPED = Counter("ridgestream_rows_dropped", "Rows with missing cells.", registry=_OWN)
UNUSUAL_ROWS = Counter(
    "ridgestream_unusual_rows", "Rows to predict that were unlike the learned ones.", registry=_OWN
)
DUPLICATES = Counter("ridgestream_duplicates", "Batches recognised by their key.", registry=_OWN)
COMPACTIONS = Counter("ridgestream_compactions", "Compactions.", ["outcome"], registry=_OWN)
REFUSALS = Counter("ridgestream_refusals", "Answers of 400 and up.", ["status"], registry=_OWN)
LATENCY = Histogram(
    "ridgestream_request_seconds",
    "Time from a request's headers to the end of its answer.",
    ["method", "route"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=_OWN,
)
BACKLOG = Histogram(
    "ridgestream_log_backlog_ratio",
    "The log that each write found, as a share of the size at which ingest answers 429.",
    buckets=(0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1),
    registry=_OWN,
)


def exposition() -> bytes:
    """Return the text of `/metrics`, summed over the workers."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(_OWN)
    workers = CollectorRegistry()
    MultiProcessCollector(workers)  # type: ignore[no-untyped-call]
    return generate_latest(workers)
