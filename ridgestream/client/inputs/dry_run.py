"""Read batches here as the service will, to refuse a bad one before any is sent."""

import time
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ridgestream.client.inputs.options import OPTION_NAMES, BatchOptions, read_options
from ridgestream.errors import InvalidInputError
from ridgestream.results import Model
from sketchcore.errors import InputError, LimitError
from sketchcore.features import AnyLayout, Batch, OpenLayout, new_open_layout, read_rows
from sketchcore.features.layouts.open import ROLES
from sketchcore.io import Payload
from sketchcore.io.names import Finder
from sketchcore.io.table import Arrays
from sketchcore.limits import Limits

_MOST_SECONDS_AHEAD = 24 * 3600
_LAYOUT: TypeAdapter[AnyLayout] = TypeAdapter(AnyLayout)


def layout_of(model: Model | None) -> AnyLayout | None:
    """Return the model's layout. None if it has none yet, or one that this version cannot read."""
    try:
        return _LAYOUT.validate_python(model.layout) if model and model.layout else None
    except ValidationError:
        return None


def open_layout(model: Model | None, options: BatchOptions) -> OpenLayout:
    """Return an open model's layout, or else the roles that its first batch will give columns."""
    if isinstance(layout := layout_of(model), OpenLayout):
        return layout
    first, expand = _first_options(model.settings if model else {}, options), Finder(()).expand
    roles = {role: expand(getattr(first, role)) for role in ROLES}
    special = first.model_dump(include={"weight", "time", "group"})
    return new_open_layout(targets=expand(first.target), **roles, **special)


def _first_options(settings: Mapping[str, Any], options: BatchOptions) -> BatchOptions:
    """Return a first batch's options, with the settings that the model was created with."""
    declared = {option: settings.get(option) for option in OPTION_NAMES}
    declared["target"] = settings.get("targets")
    declared["categorical"] = list(declared["categorical"] or ())
    return read_options(options.query | {k: v for k, v in declared.items() if v})


class DryRun:
    """A local reading of batches: by the model's layout, or else by that of its first batch."""

    def __init__(self, model: Model | None, options: BatchOptions) -> None:
        self._layout = layout_of(model)
        self._options, self._limits = options, Limits()
        self._settings = model.settings if model else {}
        self._can_judge = self._layout is not None or not (model and model.n_rows)

    def read(self, payload: Payload | Arrays, *, refuse_text: bool = False) -> Batch | None:
        """Return the batch as the service will read it, or None if only the service can judge it.

        Raises `InvalidInputError` if the service would refuse it. `refuse_text` is for a fixed
        model's first batch that is too short to tell a column of text from a stray word.
        """
        if not self._can_judge:
            return None
        try:
            if self._layout:
                batch = read_rows(payload, self._options, self._layout, self._limits)
            else:
                batch = self._first(payload)
        except LimitError:  # the service's own limits may be higher
            self._can_judge = False
            return None
        except InputError as error:
            raise InvalidInputError(str(error), code=error.code) from None
        if refuse_text and self._layout is None:
            self._check_no_text(batch.layout.ignored)
        self._check_clock(batch)
        self._layout = batch.layout
        return batch

    def _check_clock(self, batch: Batch) -> None:
        """Refuse a time in the future here, or the service would refuse its whole batch."""
        period = self._settings.get("period") or self._options.period
        is_counter = not (isinstance(period, str) and period[-1:].isalpha())
        if is_counter or batch.times is None or not len(batch.times):
            return
        if batch.times.max() > time.time() + _MOST_SECONDS_AHEAD:
            raise InvalidInputError(
                f"Column {batch.layout.time!r} holds a time that is more than a day ahead of this "
                "machine's clock. Correct it; if it is in milliseconds, give Unix seconds.",
                code="invalid_time",
            )

    def _check_no_text(self, left_out: tuple[str, ...]) -> None:
        chosen = self._options.features or self._settings.get("features")
        if not chosen and len(left_out) > len(self._options.ignore):
            names = ", ".join(repr(n) for n in left_out if n not in self._options.ignore)
            raise InvalidInputError(
                f"The row has text in {names:.200}. Correct it, or name such columns in the "
                "writer's ignore or categorical, or use schema='open'."
            )

    def _first(self, payload: Payload | Arrays) -> Batch:
        options = _first_options(self._settings, self._options)
        categorical = self._settings.get("categorical")
        levels = categorical if isinstance(categorical, dict) else None
        return read_rows(payload, options, None, self._limits, levels=levels)
