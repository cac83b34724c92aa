"""The command line. A command's module is imported only when it runs, for a quick start."""

from importlib import import_module
from typing import Any

import click

from ridgestream.cli.exit_codes import user_errors

# Each command, with its module and its line in --help.
_COMMANDS = {
    "serve": ("serve", "Run the service."),
    "push": ("push", "Send the rows of files to a model."),
    "coefficients": ("fits", "Show a model's fit."),
    "effects": ("effects", "Draw what each column adds to a model's predictions."),
    "path": ("fits", "Compare a model's fits over many alphas."),
    "predict": ("predict", "Predict for the rows of a file."),
    "outliers": ("outliers", "Show the sampled rows that a model predicts worst."),
    "history": ("slices", "Backtest a model, period by period."),
    "groups": ("slices", "List a model's groups."),
    "take-back": ("slices", "Remove periods or groups from a model."),
    "solve": ("solve", "Solve one whole file, here or on the service."),
    "upload": ("batch", "Upload a file as a dataset."),
    "submit": ("batch", "Solve a file or a dataset as a job, in the background."),
    "learn": ("batch", "Store a dataset's rows in a model."),
    "datasets": ("batch", "List the datasets, or show or delete one."),
    "jobs": ("batch", "List the jobs, or show or delete one."),
    "models": ("models", "List the models, or show one."),
    "create": ("models", "Create a model with settings."),
    "update": ("models", "Change a model's default alpha or standardize."),
    "delete": ("models", "Delete a model."),
    "export": ("state", "Write a model's summary to a file."),
    "merge": ("state", "Merge exported summaries into a model."),
    "backup": ("backup", "Write all models to a directory."),
    "restore": ("backup", "Bring back the models of a backup."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        with user_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ridgestream", prog_name="ridgestream")
def main() -> None:
    """Ridge regression on data that keeps arriving."""
