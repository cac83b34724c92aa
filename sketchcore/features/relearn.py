"""Read coded rows, which were read once already, as a batch for a model of either schema."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.fixed.coded import as_table, final_layout, one_hot
from sketchcore.features.fixed.origin import Origin
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.read import checked_schema
from sketchcore.features.results import AnyLayout, Batch
from sketchcore.io.context import Context
from sketchcore.io.guard import guarded
from sketchcore.io.names import Finder, default_targets, listing
from sketchcore.io.table import Arrays, Source, Table
from sketchcore.lazy import cached_property
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import Rows

_DEFAULT_NAME = re.compile(r"x\d+")
_BY_POSITION = "Only the model or the dataset has names for its features, so they go by position."


@dataclass(frozen=True)
class Relearner:
    """The reader of the rows of one `coded` layout. Columns go by name if both sides have names."""

    coded: Layout
    origin: Origin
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
        found = {name: own.levels[name] for name in used if name not in options.ignore}
        # Declared features rename those that have no names of their own.
        keeps_names = own.named or own.levels or (own.header is False and not options.features)
        is_table = bool(keeps_names) and isinstance(rows.X, np.ndarray)
        defaults: dict[str, object] = {"categorical": tuple(found)}
        if not is_open:
            defaults = {"drop_first": own.drop_first}
        defaults |= {"na_values": own.na_values, "missing": own.missing, "target": own.targets}
        if is_table:
            defaults |= {"weight": own.weight, "ignore": () if options.features else own.ignored}
        elif own.named:
            defaults["features"] = own.features
        options = options.model_copy(
            update={name: getattr(options, name) or value for name, value in defaults.items()}
        )
        source: Source
        if is_table:
            source = self._table(rows, options.target, with_unused=True)
        else:
            source = self._arrays(rows, options.features if own.named else None, options.target)
        declared = found | {name: known for name, known in (levels or {}).items() if known}
        batch = self._read(source, options, None, declared)
        batch.layout = self._with_conventions(batch.layout, is_table)
        return batch

    @guarded
    def later(self, rows: Rows, options: ReadOptions, layout: AnyLayout) -> Batch:
        """Return a batch for a model that has a layout."""
        own = self._own
        if layout is own:
            return Batch(one_hot(rows, self.coded, own, self.limits), own, 0, [])
        features, is_named = layout.feature_names, _has_names(layout)
        if own.levels and own.named != is_named:
            raise InputError(
                "Only the model or the dataset has names for its columns, and levels cannot go by "
                "position. Use a new model."
            )
        by_name = own.named and is_named
        is_same = features is not None and set(features) == set(own.features)
        # Arrays cannot hold booleans, which only an open model tells from numbers.
        has_booleans = bool(self.origin.booleans) and features is None
        is_table = (by_name and not is_same) or (has_booleans and layout.inputs == own.inputs)
        if own.levels or (is_table and isinstance(rows.X, np.ndarray)):
            return self._read(self._table(rows, layout.targets), options, layout)
        arrays = self._arrays(rows, features if by_name else None, layout.targets)
        batch = self._read(arrays, options, layout)
        batch.warnings += [_BY_POSITION] * (own.named != is_named)
        return batch

    def _with_conventions(self, layout: AnyLayout, is_table: bool) -> AnyLayout:
        """Return a model's first layout so that it reads further files like the rows' own."""
        own = self._own
        fields = {name: getattr(own, name) for name in ("delimiter", "encoding", "sheet", "header")}
        if not isinstance(layout, Layout):
            if not is_table:  # the order of a file's columns is then unknown to it
                return layout.changed(first_batch="records") if own.header is False else layout
            marks = {own.delimiter or "": own.decimal} if own.decimal else {}
            return layout.changed(**fields, decimal_marks=marks)
        fields |= {"decimal": own.decimal, "index_base": own.index_base}
        if is_table:
            fields["named"] = own.named
        elif own.header is False:
            renamed = dict(
                zip(own.inputs + own.targets, layout.inputs + layout.targets, strict=True)
            )
            fields |= {"ignored": own.ignored, "weight": own.weight}
            fields["order"] = tuple(renamed.get(name, name) for name in own.columns)
        return layout.changed(**fields)

    def _targets(self, wanted: Sequence[str]) -> Sequence[str]:
        """Return the names of the rows' targets. Where one side has none, they are the model's."""
        own = self.coded.targets
        has_names = default_targets(len(own)) not in (own, tuple(wanted))
        return own if has_names or len(own) != len(wanted) else wanted

    def _table(self, rows: Rows, targets: Sequence[str], with_unused: bool = False) -> Table:
        booleans = {name for name, only in self.origin.booleans.items() if only}
        return as_table(rows, self.coded, booleans, self._targets(targets), with_unused)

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
        batch = schema.rows(source, layout, context, levels)
        self._check_spellings(batch.layout, isinstance(source, Table))
        return batch

    def _check_spellings(self, layout: AnyLayout, is_table: bool) -> None:
        """Refuse columns whose levels the model names by a spelling that the numbers have lost.

        Cells 01 and 1 are one number but two levels. To an open model, true is always a level.
        """
        own, booleans = self.coded, self.origin.booleans
        if not is_table and own.header is None and not booleans:
            return  # they came as numbers
        restored = {*own.levels, *(name for name, only in booleans.items() if only and is_table)}
        lost = [name for name in own.inputs if name not in restored]
        if isinstance(layout, Layout):
            categorical = Finder(list(layout.levels) if is_table else [])
            lost = [name for name in lost if categorical.find(name) is not None]
        elif layout.categorical or layout.text:
            roles = ("categorical", "text")
            lost = [name for name in lost if name in booleans or layout.spec(name).role in roles]
        else:
            lost = [name for name in lost if name in booleans]
        if lost:
            raise InputError(
                f"The model reads {listing(lost)} as levels or text, but the dataset has kept only "
                "numbers, and not whether a cell was 1, 01 or true. Upload the rows again with "
                "such columns in categorical, or send the model the rows themselves."
            )


def _has_names(layout: AnyLayout) -> bool:
    """Return whether a model's columns have names from the user."""
    if isinstance(layout, Layout):
        return layout.named
    inputs = set(layout.columns) - {*layout.targets, "(weights)"}
    return layout.first_batch == "records" or not all(map(_DEFAULT_NAME.fullmatch, inputs))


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
