"""Refuse the options for reading rows that only a streaming model can honour."""

from sketchcore.errors import InputError
from sketchcore.options import ReadOptions
from sketchcore.settings import SETTINGS

MODEL_ONLY = tuple(s.name for s in SETTINGS if s.needs and s.name in ReadOptions.model_fields)


def check_read_options(options: ReadOptions) -> None:
    """Raise `InputError` if the rows of a batch solve cannot be read with these options."""
    given = ["schema=open"] if options.schema_ == "open" else []
    given += [name for name in MODEL_ONLY if getattr(options, name) not in (None, ())]
    if given:
        raise InputError(
            f"A batch solve cannot use {', '.join(given)}: it fits one matrix of numbers and "
            "categorical columns. Leave that out, or send the rows to a model, which can."
        )
