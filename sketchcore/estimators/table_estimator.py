"""What `TableRidge` and `TableRidgeClassifier` share: an open model, and the reading of X."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from sketchcore.column_pairs import role_problem
from sketchcore.errors import InputError, MismatchError, StateError
from sketchcore.estimators.by_term import check_top
from sketchcore.estimators.column_order import ColumnOrder
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.estimators.n_jobs import thread_count
from sketchcore.estimators.summary_ridge import (
    Kind,
    SummaryRidge,
    checked_settings,
    names_in,
    require_kind,
    row_weights,
)
from sketchcore.features import (
    ColumnProfile,
    OpenLayout,
    describe_columns,
    encode_table,
    new_open_layout,
)
from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.guesses import Guess, merge_warnings
from sketchcore.features.labels import check_known
from sketchcore.features.open.from_columns import EMPTY_ROWS
from sketchcore.features.open.from_events import event_features
from sketchcore.fitting.calibration.outliers import Outlier
from sketchcore.frames import column_names
from sketchcore.io.names import check_unicode
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.prediction.checks.learned import Fault
from sketchcore.prediction.checks.report import Report
from sketchcore.rows import MAX_WEIGHT
from sketchcore.settings import (
    Settings,
    TermsName,
    of_tables,
)
from sketchcore.stored import State
from sketchcore.summaries import Spec, new_summary

_LISTS = (*(setting.name for setting in of_tables("columns") if setting.is_list), "na_values")
READING = (*_LISTS, *(setting.name for setting in of_tables("columns") if not setting.is_list))
SUMMARISING = tuple(setting.name for setting in of_tables("summary"))


class TableEstimator(SummaryRidge):
    """A `SummaryRidge` on tables and events. Its subclasses read y, and predict."""

    terms: TermsName
    pairs: Sequence[str | Sequence[str]] | None
    _kind: ClassVar[Kind]
    _summarising: ClassVar[tuple[str, ...]]  # the parameters that are settings of the summary

    def merge(self, other: Self) -> Self:
        """Learn all that another such estimator has learned, as if its rows came after ours.

        Columns and levels go by name. If the two have read a cell such as 1.234 or 01/02/2026
        differently, `warnings_` says so. `other` is not changed.

        Raises
        ------
        MismatchError
            If the targets differ, a column's role or unit, the terms, or the way in which rows are
            summarised, or if `other` has a lower `pair_budget`.
        """
        ours = self._layout if self.__sklearn_is_fitted__() else None
        super().merge(other)
        if ours and other.__sklearn_is_fitted__():
            self._keep(self._layout.noting(merge_warnings(ours, other._layout)))
        return self

    def check(self, X: Any) -> list[str]:
        """Return a warning for each column in which rows to predict are unlike the learned ones.

        They are those of the service's `predict`: of words where there were only numbers, an
        unknown column or level, a gap where there was none, and a number far outside the learned
        range. `predict` itself never warns.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes

        Raises
        ------
        NotFittedError, InputError
            As `predict` does.

        Examples
        --------
        >>> model = TableRidge().fit([{"km": 1}, {"km": 20}, {"km": 40}], [3, 60, 120])
        >>> model.check([{"km": 9}])
        []
        >>> model.check([{"km": "9 km"}])[0][:40]
        "Column 'km' has words ('9 km') in row 1,"
        """
        layout = self._layout.changed(warnings=()) if self._layout.warnings else self._layout
        matrix, layout = encode_table(self._matched(X), layout, predicting=True)
        found, report = self._fit.learned.check(matrix), Report()
        targets = {(Fault.UNKNOWN_COLUMN, name) for name in self._fitted.targets or ()}
        findings = [f for f in found.findings if (f.fault, f.column) not in targets]
        report.add(findings, range(len(found.is_unusual)))
        return [*report.warnings(), *layout.warnings]

    def outliers(self, top: int = 20) -> list[Outlier]:
        """Return the rows of the sample that are predicted worst, the worst first.

        Parameters
        ----------
        top : int
            The most rows to return.

        Returns
        -------
        A list of named tuples, each with the `row` as a dict, its `target` and its `prediction`.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If it has no `sample_size`, or `top` is outside its range.
        """
        check_top(top)
        return self._fit.outliers(top)

    @property
    def feature_names_out_(self) -> NDArray[np.object_]:
        """The name of each entry of `coef_`."""
        return np.array(self._fit.features, dtype=object)

    @property
    def n_features_in_(self) -> int:
        """The number of columns in the first X. `coef_` can have more entries, or fewer."""
        if not (names := self._order.names):
            raise AttributeError("n_features_in_ is only set by a first X that is a table.")
        return len(names)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the first X's columns, in the order in which an array must have them."""
        if not ((order := self._order).names and order.named):
            raise AttributeError("feature_names_in_ is only set by a first X with named columns.")
        return np.array(order.names, dtype=object)

    @property
    def columns_(self) -> list[ColumnProfile]:
        """What each column has held so far."""
        return self._describe()[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]  # only scikit-learn calls this
        tags.input_tags.sparse = False
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    @property
    def _layout(self) -> OpenLayout:
        return self._fitted.parsed_extra(_Reading.of).layout

    @property
    def _order(self) -> ColumnOrder:
        return self._fitted.parsed_extra(_Reading.of).column_order

    def _learn_partition(self, X: Any, y: Any, sample_weight: Any) -> list[Guess]:
        guesses: list[Guess] = []
        self._learned = self._started(X, y, sample_weight, guesses)
        return guesses

    def _learn(self, X: Any, y: Any, sample_weight: Any, classes: Any = None) -> Self:
        """Do `partial_fit`. Only a classifier has `classes`."""
        if not self.__sklearn_is_fitted__():
            self._learned = self._started(X, y, sample_weight, classes=classes)
            return self
        learned, layout = self._follow_parameters(), self._layout
        weight = 1.0 if sample_weight is None else sample_weight
        is_plain = isinstance(weight, float | int) and 0 <= weight <= MAX_WEIGHT
        is_event = is_plain and type(y) is list and len(y) == 1
        # An event without features may need a warning.
        if is_event and (values := event_values(X, layout)):
            check_unicode(values)
            if self._learned_event(values, y[0], float(weight), classes):
                return self
        X = self._matched(X)
        rows, layout = self._read(X, y, sample_weight, layout, learned.targets, classes=classes)
        learned.check_names("target", column_names(y) if rows.y.shape[1] > 1 else None)
        learned.add(rows, thread_count(self.n_jobs))
        if layout.expects_features and _has_empty_rows(rows.X):
            layout = layout.noting([f"Learned rows without a value for any feature. {EMPTY_ROWS}"])
        self._keep(layout)
        return self

    @abstractmethod
    def _learned_event(self, values: dict[str, float], y: Any, weight: float, classes: Any) -> bool:
        """Learn one event with few steps. Return False if its target needs a closer look."""

    def _read(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        layout: OpenLayout,
        targets: tuple[str, ...] | None,
        guesses: list[Guess] | None = None,
        classes: Any = None,
    ) -> tuple[NamedRows, OpenLayout]:
        """Return the checked rows, and the layout with what they taught it."""
        if y is None:
            name = type(self).__name__
            raise InputError(f"{name} requires y to be passed, but the target y is None.")
        matrix, layout = encode_table(X, layout, guesses=guesses)
        check_unicode(matrix.names)
        rows, layout = self._with_targets(matrix, y, layout, targets, classes)
        return replace(rows, weights=row_weights(sample_weight, len(rows))), layout

    @abstractmethod
    def _with_targets(
        self,
        X: NamedMatrix,
        y: Any,
        layout: OpenLayout,
        targets: tuple[str, ...] | None,
        classes: Any,
    ) -> tuple[NamedRows, OpenLayout]:
        """Return the rows, and the layout with what y taught it. `targets` name the first y."""

    def _started(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        guesses: list[Guess] | None = None,
        classes: Any = None,
    ) -> FittedState:
        order, names = ColumnOrder.of(X), column_names(y)
        rows, layout = self._read(X, y, sample_weight, self._new_layout(), names, guesses, classes)
        summary = new_summary(Spec(self._settings(), 0, rows.y.shape[1], is_open=True))
        if _has_empty_rows(rows.X):
            layout = layout.changed(has_empty_rows=True)
        extra = _Reading(layout=layout, column_order=order).model_dump(mode="json")
        learned = FittedState(State(summary, None, names, extra))
        learned.add(rows, thread_count(self.n_jobs))
        return learned

    def _keep(self, layout: OpenLayout) -> None:
        if layout is not self._layout:
            self._learned.extra = {**self._learned.extra, "layout": layout.model_dump(mode="json")}

    def _matched(self, X: Any) -> Any:
        return self._order.matched(X, lambda: {column.name for column in self.columns_})

    def _reading_warnings(self) -> list[str]:
        return [*self._layout.warnings, *self._describe()[1]]

    def _describe(self) -> tuple[list[ColumnProfile], list[str]]:
        tally = self._fitted.summary.tally()
        assert tally is not None
        return describe_columns(tally, self._layout)

    def _new_layout(self) -> OpenLayout:
        given = {name: getattr(self, name) for name in READING}
        given |= {name: names_in(given[name]) for name in _LISTS}
        return new_open_layout(**given, classes=() if self._kind == "classifier" else None)

    def _later_settings(self) -> Settings:
        _check_reading(self._new_layout(), self._layout)
        return self._settings()

    def _inputs(self, X: Any) -> NamedMatrix:
        return encode_table(self._matched(X), self._layout, predicting=True)[0]

    def _summary_parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._summarising}

    def _settings(self) -> Settings:
        given = self._summary_parameters()
        given["unpenalized"] = names_in(self.unpenalized)
        if self.pairs is None:
            del given["pairs"]
        if self.terms == "lines":  # the default, which `pairs` overrides
            del given["terms"]
        settings = checked_settings(**given)
        if settings.pairs and (problem := role_problem(settings.pairs, self._new_layout())):
            raise InputError(f"{problem}.")
        return settings

    def _merged_extra(self, state: State) -> Mapping[str, Any]:
        require_kind(state, self._kind)
        theirs = _Reading.of(state.extra)
        if not self.__sklearn_is_fitted__():
            self._new_layout().check_mergeable(theirs.layout)
            return state.extra
        self._layout.check_mergeable(theirs.layout)
        merged = _Reading(
            layout=self._layout.merged_with(theirs.layout),
            column_order=self._order.merged_with(theirs.column_order),
        )
        return {**self._learned.extra, **merged.model_dump(mode="json")}

    @classmethod
    def _parameters_of(cls, state: State) -> dict[str, Any]:
        require_kind(state, cls._kind)
        settings, layout = state.summary.spec.settings, _Reading.of(state.extra).layout
        check_known(layout.classes, settings, state.summary.classes)
        of_summary = settings.model_dump(include=set(cls._summarising))
        return of_summary | {name: getattr(layout, name) for name in READING}


def _has_empty_rows(X: NamedMatrix) -> bool:
    return not np.diff(X.indptr).all()


def event_values(X: Any, layout: OpenLayout) -> dict[str, float] | None:
    """Return the features of a list of one dict, or None if X needs the reader of tables."""
    if type(X) is not list or len(X) != 1 or type(X[0]) is not dict:
        return None
    try:
        return event_features(X[0], layout)[0]
    except NeedsBatchError:
        return None


def _check_reading(wanted: OpenLayout, known: OpenLayout) -> None:
    for option in READING:
        if getattr(wanted, option) != getattr(known, option):
            raise MismatchError(
                f"{option} cannot change once there are rows. Set it back, or call fit to start "
                "again."
            )


class _Reading(BaseModel):
    """How rows were read. It is a state's `extra`, with the layout where the service has it."""

    layout: OpenLayout = OpenLayout()
    column_order: ColumnOrder = ColumnOrder()

    @classmethod
    def of(cls, extra: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(extra)
        except ValidationError:
            raise StateError(
                "The column settings in this state are corrupt. Export it again."
            ) from None
