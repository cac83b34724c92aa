"""Print every measured figure of the manual, one benchmark after another.

    PUBLIC_DATA=DIR python -m benchmarks [NAME ...]

Each runs in a process of its own, so that none inherits another's memory or threads.
"""

import argparse
import os
import subprocess
import sys

from benchmarks.race import parse_rows

# The page under docs/ that holds the figures, and the arguments of Python that print them.
BENCHMARKS = {
    "ingest": ("benchmarks.md", "-m benchmarks.ingest"),
    "rounds": ("benchmarks.md", "-m benchmarks.rounds"),
    "service": ("benchmarks.md", "-m benchmarks.service"),
    "solvers": ("benchmarks.md", "-m benchmarks.solvers"),
    "open_models": ("benchmarks.md", "-m benchmarks.open_models"),
    "curves": ("curves.md", "-m benchmarks.curves"),
    "probabilities": ("probabilities.md", "-m benchmarks.probabilities"),
    "sparse": ("sparse.md", "-m benchmarks.sparse"),
    "sparse_large": ("sparse.md", "-m benchmarks.sparse --generated --rows 10000000"),
    "slices": ("time-and-groups.md", "-m benchmarks.slices"),
    "coverage": ("intervals.md", "-m pytest -q -s checks/test_intervals.py"),
    "wide": ("accuracy.md", "-m benchmarks.wide"),
    "wide_exact": ("benchmarks.md", "-m benchmarks.wide_exact"),
    "widest_exact": ("operations.md", "-m benchmarks.widest_exact"),
    "batch_flow": ("batch.md", "-m benchmarks.batch_flow"),
    "anchored": ("accuracy.md", "-m benchmarks.anchored"),
    "auto_alpha": ("accuracy.md", "-m benchmarks.auto_alpha"),
    "push_memory": ("cli.md", "-m benchmarks.push_memory"),
    "memory": ("promises.md", "-m benchmarks.memory"),
    "sizing": ("promises.md", "-m benchmarks.sizing"),
    "soak": ("promises.md", "-m benchmarks.soak"),
    "papers": ("papers.md", "-m benchmarks.papers"),
}


def main() -> None:
    """Run the benchmarks that are named, or all. One that fails does not stop the others."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    names, failed = parse_rows(parser, BENCHMARKS).rows, []
    if not names and "PUBLIC_DATA" not in os.environ:
        parser.error("set PUBLIC_DATA to the directory of the files that CONTRIBUTING.md lists")
    for name in names or BENCHMARKS:
        page, arguments = BENCHMARKS[name]
        print(f"\n== {name}, for docs/{page}: python {arguments}", flush=True)
        if subprocess.run([sys.executable, *arguments.split()], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
