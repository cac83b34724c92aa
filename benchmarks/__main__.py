"""Every comparison of speed, one after another: `python -m benchmarks`."""

from benchmarks import ingest, service, solvers

for benchmark in (ingest, service, solvers):
    benchmark.main()
