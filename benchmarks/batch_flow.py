"""Take a float32 matrix from a file, through a job, to predictions with the command line alone.

python -m benchmarks.batch_flow [--rows 20000] [--features 8000] [--format npz] [--alpha auto]

It prints each command's time, and the peak resident memory of each process. It needs Linux.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from tests.support.service import COMMAND, Service, clean_environment

MB, NEW_ROWS = 10**6, 1000
# A child's peak starts from its parent's size, so a parent of no size starts and measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def make_rows(n_rows: int, n_features: int) -> tuple[np.ndarray, np.ndarray]:
    """Features of falling size, and a target whose noise is 1."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_features), np.float32)
    X *= (1 + np.arange(n_features, dtype=np.float32)) ** -0.5
    return X, X @ rng.standard_normal(n_features, np.float32) + rng.normal(size=n_rows)


def write(path: Path, form: str, X: np.ndarray, y: np.ndarray) -> list[str]:
    """Write the rows, and return the arguments that name them."""
    path = path.with_suffix(f".{form}")
    if form == "npz":
        np.savez(path, X=X, y=y)
        return [str(path)]
    if form == "npy":
        np.save(path, X)
        np.save(targets := path.with_suffix(".y.npy"), y)
        return [str(path), str(targets)]
    names = [f"x{at}" for at in range(X.shape[1])]
    pq.write_table(pa.table([*X.T, y], [*names, "y"]), path, use_dictionary=False)
    return [str(path), "--target=y"]


def run(service: Service, *arguments: str) -> tuple[list[str], float, int]:
    """Return a command's lines of output, its seconds and its peak bytes."""
    command, start = [sys.executable, "-c", MEASURE, COMMAND, *arguments], time.monotonic()
    output = subprocess.check_output(command, env=clean_environment(url=service.url), text=True)
    *lines, peak = output.splitlines()
    return lines, time.monotonic() - start, 1024 * int(peak)


@contextlib.contextmanager
def watching(service: Service):
    """Yield the peak bytes of the worker, of its largest child and of Redis, as they grow."""
    peaks, done = dict.fromkeys(("worker", "child", "Redis"), 0), threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            for process in psutil.Process(service.process.pid), *service.descendants():
                with contextlib.suppress(psutil.Error, OSError, IndexError):
                    is_child = "app.batch.child_process" in process.cmdline()
                    is_redis = any(name in process.name() for name in ("valkey", "redis"))
                    role = "child" if is_child else "Redis" if is_redis else "worker"
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks[role] = max(peaks[role], 1024 * int(status.split("VmHWM:")[1].split()[0]))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--features", type=int, default=8000)
    parser.add_argument("--format", choices=("npz", "npy", "parquet"), default="npz")
    parser.add_argument("--alpha", default="auto")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Service(Path(name))) as service:
        X, y = make_rows(given.rows + NEW_ROWS, given.features)
        old = write(Path(name, "old"), given.format, X[NEW_ROWS:], y[NEW_ROWS:])
        new = write(Path(name, "new"), given.format, X[:NEW_ROWS], y[:NEW_ROWS])
        del X

        def step(*arguments: str) -> list[str]:
            lines, seconds, peak = run(service, *arguments)
            print(f"{arguments[0]:8} {seconds:6.1f} s {peak / MB:6.0f} MB", flush=True)
            return lines

        with watching(service.start()) as peaks:
            (dataset,) = step("upload", *old)
            (job,) = step("submit", "--dataset", dataset, "--alpha", given.alpha, "--wait")
            predictions = np.array(step("predict", "--job", job, new[0])[1:], float)
        for role, peak in peaks.items():
            print(f"{role:17} {peak / MB:6.0f} MB")
        stored = service.http.get(f"/v1/datasets/{dataset}").json()["stored_bytes"]
        result = service.http.get(f"/v1/jobs/{job}").json()["result"]
    error, spread = np.sqrt(np.mean((predictions - y[:NEW_ROWS]) ** 2)), y.std()
    print(f"{stored / MB:.0f} MB stored; {result['solver']} at alpha {result['alpha']:.3g}")
    print(f"RMSE on new rows {error:.3f}; the noise is 1, and the target's spread {spread:.3f}")


if __name__ == "__main__":
    main()
