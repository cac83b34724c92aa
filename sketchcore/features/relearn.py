"""Read coded rows, which were read once already, as a batch for a model of either schema."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.fixed.coded import as_table, final_layout, one_hot
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.read import checked_schema
from sketchcore.features.results import AnyLayout, Batch
from sketchcore.io.context import Context
from sketchcore.io.guard import guarded
from sketchcore.io.names import default_targets, listing
from sketchcore.io.table import Arrays, Source
from sketchcore.lazy import cached_property
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import Rows

_FILE_CONVENTIONS = ("decimal", "delimiter", "header", "encoding", "sheet", "index_base")
_BY_POSITION = "Only the model or the dataset has names for its features, so they go by position."


@dataclass(frozen=True)
class Relearner:
    """The reader of the rows of one `coded` layout. Columns go by name if both sides have names."""

    coded: Layout
    drop_first: bool
    limits: Limits

    @cached_property
    def _own(self) -> Layout:
        return final_layout(self.coded, self.drop_first, self.limits)

    @guarded
    def first(
        self, rows: Rows, options: ReadOptions, levels: Mapping[str, Sequence[str]] | None
    ) -> Batch:
        """Return a model's first batch. What its options leave open is as in the rows' own file."""
        own, is_open = self._own, options.schema_ == "open"
        chosen = options.features + options.target + options.ignore + options.categorical
        if not (is_open or chosen):
            return self.later(rows, options, own)
        used = [name for name in own.levels if name in (options.features or own.levels)]
        given = {name: own.levels[name] for name in used if name not in options.ignore}
        is_table = own.named or bool(own.levels)
        defaults: dict[str, object]
        defaults = {"na_values": own.na_values, "missing": own.missing, "target": own.targets}
        if is_table and isinstance(rows.X, np.ndarray):
            left_out = () if options.features else own.ignored
            defaults |= {"weight": own.weight, "ignore": left_out}
        if is_open:
            defaults["categorical"] = tuple(given)
        else:
            defaults["drop_first"] = own.drop_first
        options = options.model_copy(
            update={k: getattr(options, k) or v for k, v in defaults.items()}
        )
        targets = self._targets(options.target)
        source: Source
        if is_table and isinstance(rows.X, np.ndarray):
            source = as_table(rows, self.coded, targets, with_unused=True)
        elif own.named:
            options = options.model_copy(update={"features": options.features or own.features})
            source = self._arrays(rows, options.features, options.target)
        else:
            source = self._arrays(rows, None, options.target)
        declared = given | {name: known for name, known in (levels or {}).items() if known}
        batch = self._read(source, options, None, declared)
        if isinstance(batch.layout, Layout):
            batch.layout = batch.layout.changed(**{k: getattr(own, k) for k in _FILE_CONVENTIONS})
        return batch

    @guarded
    def later(self, rows: Rows, options: ReadOptions, layout: AnyLayout) -> Batch:
        """Return a batch for a model that has a layout."""
        own = self._own
        if layout is own:
            return Batch(one_hot(rows, self.coded, own, self.limits), own, 0, [])
        features = layout.feature_names
        by_name = own.named and layout.earlier.named
        is_same = features is not None and set(features) == set(own.features)
        if own.levels or (by_name and not is_same and isinstance(rows.X, np.ndarray)):
            table = as_table(rows, self.coded, self._targets(layout.targets))
            return self._read(table, options, layout)
        arrays = self._arrays(rows, features if by_name else None, layout.targets)
        if own.named != layout.earlier.named:
            arrays.warnings.append(_BY_POSITION)
        return self._read(arrays, options, layout)

    def _targets(self, wanted: Sequence[str]) -> Sequence[str]:
        """Return the names of the rows' targets. Where one side has none, they are the model's."""
        own = self.coded.targets
        has_names = default_targets(len(own)) not in (own, tuple(wanted))
        return own if has_names or len(own) != len(wanted) else wanted

    def _arrays(self, rows: Rows, features: Sequence[str] | None, targets: Sequence[str]) -> Arrays:
        """Return the rows with these columns. Without `features`, X stays as it is."""
        X = rows.X
        if features is not None and tuple(features) != self.coded.features:
            X = X[:, _order("features", self.coded.features, features)]
        return Arrays(
            X, rows.y[:, _order("targets", self._targets(targets), targets)], rows.weights
        )

    def _read(
        self,
        source: Source,
        options: ReadOptions,
        layout: AnyLayout | None,
        levels: Mapping[str, Sequence[str]] | None = None,
    ) -> Batch:
        schema = checked_schema(options, layout)
        context = Context(options, schema.hints, layout.earlier if layout else None, self.limits)
        return schema.rows(source, layout, context, levels)


def _order(what: str, own: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return where each wanted column is. Raises `InputError` unless both have the same names."""
    places = {name: at for at, name in enumerate(own)}
    if places.keys() != set(wanted):
        extra, lacking = sorted(places.keys() - set(wanted)), sorted(set(wanted) - places.keys())
        raise InputError(
            f"The {what} differ: only the dataset has {listing(extra) or 'none'}, and only the "
            f"model {listing(lacking) or 'none'}. Use a new model, or upload the rows again with "
            "the model's names."
        )
    return [places[name] for name in wanted]
