"""Reword the reader's messages, which speak of a model, for a dataset or a job."""

import re


def about(noun: str, message: str) -> str:
    """Return the message with this noun in place of "the model"."""
    return re.sub(r"(?<!['\w])([Tt]he) model\b", rf"\1 {noun}", message)
