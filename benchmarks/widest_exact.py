"""Take a very wide exact model through the service, and print a worker's peak memory at each step.

    python -m benchmarks.widest_exact [--features 8000]

All limits are the defaults. It needs Linux, which can reset a process's peak.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil

from ridgestream import Client
from sketchcore.limits import MIB
from tests.support.processes import wait_for
from tests.support.service import COMMAND, Service

COMPACTIONS = 'ridgestream_compactions_total{outcome="done"}'


class Run:
    """A service with a client, whose one worker is measured."""

    def __init__(self, service: Service, n_features: int) -> None:
        self.service = service
        self.client = Client(service.url, timeout=None, batch_bytes=500 * MIB)
        self._rng = np.random.default_rng(0)
        self._coef = self._rng.normal(size=n_features)

    def add(self, name: str, n_rows: int) -> None:
        """Send so many new rows in one request."""
        X = self._rng.standard_normal((n_rows, len(self._coef)), np.float32)
        y = X @ self._coef + 30 * self._rng.normal(size=n_rows)
        self.client.add_rows(name, X, y)

    def command(self, *arguments: str) -> None:
        """Run the command line against the service."""
        command = [COMMAND, *arguments, "--url", self.service.url]
        subprocess.run(command, check=True, capture_output=True)

    @contextmanager
    def step(self, what: str) -> Iterator[None]:
        """Print the worker's processor time and peak memory in the block, and Redis's memory."""
        processes = [psutil.Process(self.service.process.pid), *self.service.descendants()]
        store = next(p for p in processes if p.name().endswith("-server"))  # and not its fork
        worker = next(p for p in reversed(processes) if _listens(p))
        Path(f"/proc/{worker.pid}/clear_refs").write_text("5")
        started = sum(worker.cpu_times()[:2])
        yield
        status = Path(f"/proc/{worker.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
        seconds = sum(worker.cpu_times()[:2]) - started
        after, stored = (p.memory_info().rss / MIB for p in (worker, store))
        print(f"{what:44}{seconds:7.1f}{peak:8.0f}{after:8.0f}{stored:8.0f}", flush=True)


def _listens(process: psutil.Process) -> bool:
    return any(link.status == psutil.CONN_LISTEN for link in process.net_connections("tcp"))


def measure(run: Run, d: int, directory: Path) -> None:
    """Go through the steps. Each starts with what the earlier ones left in the worker's cache."""
    client, service = run.client, run.service
    print(f"{'MiB of memory':44}{'CPU s':>7}{'peak':>8}{'after':>8}{'Redis':>8}")
    client.create("wide", method="exact")
    with run.step("100 batches of one row, and a fit"):
        for _ in range(100):
            run.add("wide", 1)
        client.coefficients("wide", alpha="auto")
    with run.step(f"a batch of {d * 5 // 8} rows"):
        run.add("wide", d * 5 // 8)
    with run.step("a batch of 500 rows, and an export"):
        run.add("wide", 500)
        state = client.export("wide")
    with run.step("a merge, and the compaction"):
        client.merge("wide", state)
        wait_for(lambda: service.metric(COMPACTIONS), "a compaction", seconds=600)
        time.sleep(1)
    with run.step("a fit at one alpha"):
        client.coefficients("wide", alpha=100)
    with run.step("one more row, and a fit at that alpha"):
        run.add("wide", 1)
        client.coefficients("wide", alpha=100)
    with run.step("a fit with alpha=auto"):
        fit = client.coefficients("wide", alpha="auto")
    with run.step("a first prediction at that alpha"):
        client.predict("wide", np.ones((1, d)), alpha="auto")
    with run.step("ten further predictions"):
        for _ in range(10):
            client.predict("wide", np.ones((1, d)), alpha="auto")
    with run.step("a backup, and its restore"):
        run.command("backup", str(directory / "backup"))
        client.delete("wide")
        run.command("restore", str(directory / "backup"))
    assert client.model("wide").n_rows == fit.n_rows
    client.create("sketch", method="anchored")
    with run.step("a merge into a sketch"):
        client.merge("sketch", state)
    print(f"The state has {len(state) / MIB:.0f} MiB.")


def main() -> None:
    """Start a service, and measure it."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--features", type=int, default=8000)
    d = parser.parse_args().features
    with tempfile.TemporaryDirectory() as directory, closing(Service(Path(directory))) as service:
        measure(Run(service.start(), d), d, Path(directory))


if __name__ == "__main__":
    main()
