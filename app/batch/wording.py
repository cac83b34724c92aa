"""Reword the reader's messages, which speak of a model, for a dataset, a solve or a job."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sketchcore.errors import InputError

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""  # a user's name or cell, which stays as it is
_OF_A_MODEL = "(?:numeric|vectors) with a model"  # settings that only a model has
_MODEL = re.compile(rf"{_QUOTED}|{_OF_A_MODEL}|\b([Tt]he|[Aa] new|[Aa](?= model's first)) model\b")
_ONLY_FOR_MODELS = {
    " A model with schema=open lets columns come and go.": "",
    "Declare its levels with the model, or send a batch that has them all.": (
        "Leave drop_first out, or send rows that have more levels."
    ),
    "To fit such levels, declare them when you create a model, or use schema=open.": (
        "To fit such levels, solve rows that have them."
    ),
}


def about(noun: str, message: str) -> str:
    """Return the message with this noun in place of the model that it speaks of."""
    for advice, instead in _ONLY_FOR_MODELS.items():
        message = message.replace(advice, instead)
    return _MODEL.sub(lambda found: f"{found[1]} {noun}" if found[1] else found[0], message)


@contextmanager
def speaking_of(noun: str) -> Iterator[None]:
    """Reword the `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise error.reworded(about(noun, str(error))) from None
