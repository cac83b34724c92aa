"""The command line."""

import click

from ridgestream.cli.serve import serve


@click.group()
def main() -> None:
    """Ridge regression on data that keeps arriving."""


main.add_command(serve)
