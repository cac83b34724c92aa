"""Redraw the papers' plots, and print the numbers in them.

PUBLIC_DATA=... python -m benchmarks.papers [NAME ...] [--quick]
"""

import argparse
import tempfile
from pathlib import Path

from pandas import DataFrame
from threadpoolctl import threadpool_limits

from benchmarks.papers import chen, chowdhury, lacotte, shi, wang
from benchmarks.papers.figures import save
from benchmarks.papers.measures import timed

PAPERS = {"shi": shi, "chowdhury": chowdhury, "chen": chen, "wang": wang, "lacotte": lacotte}
_DOCS = Path(__file__).parents[2] / "docs/images/papers"


def reproduce(name: str, directory: Path, quick: bool) -> DataFrame:
    """Run one paper's experiments on one thread, and write their plots into `directory`."""
    with threadpool_limits(1):
        table = PAPERS[name].measure(quick)
    for stem, figure in PAPERS[name].draw(table).items():
        save(figure, directory / f"{stem}.png")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(PAPERS)} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help="small, into a temporary directory")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in PAPERS]:
        parser.error(f"There is no paper {unknown[0]}. Choose from {', '.join(PAPERS)}.")
    directory = Path(tempfile.mkdtemp(prefix="papers-")) if arguments.quick else _DOCS
    for name in arguments.names or PAPERS:
        table, seconds = timed(reproduce, name, directory, arguments.quick)
        print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format))
        print(f"{name}: {seconds:.0f} s of CPU, plots in {directory}\n", flush=True)


if __name__ == "__main__":
    main()
