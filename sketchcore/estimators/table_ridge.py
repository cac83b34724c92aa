"""`TableRidge`: an open model behind scikit-learn's interface."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from sketchcore.column_pairs import role_problem
from sketchcore.errors import InputError, MismatchError, StateError
from sketchcore.estimators.column_order import ColumnOrder
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.estimators.n_jobs import thread_count
from sketchcore.estimators.summary_ridge import (
    Alpha,
    SummaryRidge,
    checked_settings,
    names_in,
    require_schema,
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
from sketchcore.features.open.from_columns import EMPTY_ROWS
from sketchcore.features.open.from_events import event_features
from sketchcore.frames import column_names
from sketchcore.io.names import check_unicode
from sketchcore.named_rows import Event, NamedMatrix, NamedRows
from sketchcore.prediction.checks.learned import Fault
from sketchcore.prediction.checks.report import Report
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, check_targets
from sketchcore.settings import (
    DEFAULT_MAX_BYTES,
    DEFAULT_PAIR_BUDGET,
    Criterion,
    Settings,
    TermsName,
    of_tables,
)
from sketchcore.stored import State
from sketchcore.summaries import Spec, new_summary

_LISTS = (*(setting.name for setting in of_tables("columns") if setting.is_list), "na_values")
_READING = (*_LISTS, *(setting.name for setting in of_tables("columns") if not setting.is_list))
_SUMMARISING = tuple(setting.name for setting in of_tables("summary"))


class TableRidge(SummaryRidge):
    """Ridge regression on tables and events as they come: words, dates, lists, gaps and new keys.

    After every batch, the answer is that of scikit-learn's `StandardScaler`, `SimpleImputer`,
    `MissingIndicator`, `OneHotEncoder` and `Ridge`, refitted on all rows so far. Each cell is read
    by itself, so at a given alpha neither the order of the rows nor their batching matters.

    Parameters
    ----------
    alpha : float >= 0, "auto", or one float per target
        The penalty. "auto" chooses it by `criterion`. While rows come one at a time,
        that choice, but not the fit, leaves out up to the newest 5% of them.
    terms : "lines", "curves" or "pairs"
        A straight line for each column; a curve for each numeric or date column; or also a surface
        for pairs of columns.
    pairs : pairs of column names, such as [("hr", "workingday")] or "hr*workingday"
        Only these pairs. It implies `terms="pairs"`.
    pair_budget : int
        The most features that all pairs together may have. It can be lowered at any time.
    log_target : bool
        Fit ``log1p(y)``, and give predictions and their limits back through ``expm1``.
    unpenalized : column names
        Columns whose line, levels and gap the penalty leaves alone, such as a treatment.
    standardize : bool
        Penalise each numeric column as if it had unit variance. Features that are 0 or 1 are never
        scaled, and coefficients stay in the original units.
    categorical : column names
        Columns in which numbers are levels too, such as postcodes.
    text : column names
        Columns of free text, which give one feature per word.
    exact_levels : column names
        Columns in whose levels case and blanks matter.
    numeric : column names
        Columns in which every cell is a number or missing, such as "1248 CC" or "2h 50m".
    vectors : column names
        Columns that hold a list of numbers, which gives the columns "c[0]", "c[1]" and so on.
    ignore : column names
        Columns to leave out.
    na_values : strings
        Further cells that mean missing, such as "-999".
    date_format : str or None
        How dates are written where day and month cannot be told apart, such as "%d/%m/%Y".
    method : "auto", "best", "exact" or "sparse"
        All but the last keep a dense covariance until there are over 2,048 features.
    half_life : float or None
        A row's weight halves with every so many newer rows.
    max_bytes : int
        The most that the summary may take. Past that it is approximate, and `warnings_` says so.
    criterion : "gcv", "evidence" or None
        What "auto" goes by: generalised cross-validation, or the marginal likelihood, which needs
        an exact summary. None is "gcv", but "evidence" where method "best" is exact.
    alpha_per_target : bool
        Let "auto" choose for each target by itself, as `RidgeCV` can. `alpha_` is then an array.
    n_jobs : int or None
        Threads that each summarise their own rows of a batch: -1 is all cores, and None is 1.

    Attributes
    ----------
    feature_names_out_ : array (features,)
        Names such as "age", "age:missing", "town=oslo" and "at:weekday=1", sorted.
    coef_ : array (features,), or (targets, features) with several targets
        In the order of `feature_names_out_`, which is not that of X's columns.
    n_features_in_, feature_names_in_
        The number and the names of the first X's columns, unless it was a list of dicts.
    columns_ : list
        Each column's `name`, `kinds`, `missing` share and number of `levels`.
    warnings_ : list of str
        What may have been misread, and what is wrong with the fit, each with its remedy.
    intercept_, alpha_, method_, error_bound_, result_, n_rows_
        As in `StreamingRidge`.

    Examples
    --------
    >>> homes = [{"town": "Oslo", "area": 54}, {"town": "Bergen", "area": 80}, {"town": "oslo"}]
    >>> model = TableRidge(alpha=1).partial_fit(homes, [310, 390, 350])
    >>> model.feature_names_out_.tolist()
    ['area', 'area:missing', 'town=bergen', 'town=oslo']
    >>> model.predict([{"town": "Molde", "area": 70, "floor": 2}]).shape
    (1,)
    """

    _parameters = attrgetter(*_READING, *_SUMMARISING)
    _of_queries = (*SummaryRidge._of_queries, "pair_budget")
    _query_parameters = attrgetter(*_of_queries)

    def __init__(
        self,
        alpha: Alpha = "auto",
        *,
        terms: TermsName = "lines",
        pairs: Sequence[str | Sequence[str]] = (),
        pair_budget: int = DEFAULT_PAIR_BUDGET,
        log_target: bool = False,
        target_range: Sequence[float | None] | None = None,
        sample_size: int = 0,
        unpenalized: Sequence[str] = (),
        standardize: bool = True,
        categorical: Sequence[str] = (),
        text: Sequence[str] = (),
        exact_levels: Sequence[str] = (),
        numeric: Sequence[str] = (),
        vectors: Sequence[str] = (),
        ignore: Sequence[str] = (),
        na_values: Sequence[str] = (),
        date_format: str | None = None,
        method: Literal["auto", "best", "exact", "sparse"] = "auto",
        half_life: float | None = None,
        max_bytes: int = DEFAULT_MAX_BYTES,
        criterion: Criterion | None = None,
        alpha_per_target: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.terms = terms
        self.pairs = pairs
        self.pair_budget = pair_budget
        self.log_target = log_target
        self.target_range = target_range
        self.sample_size = sample_size
        self.unpenalized = unpenalized
        self.standardize = standardize
        self.categorical = categorical
        self.text = text
        self.exact_levels = exact_levels
        self.numeric = numeric
        self.vectors = vectors
        self.ignore = ignore
        self.na_values = na_values
        self.date_format = date_format
        self.method = method
        self.half_life = half_life
        self.max_bytes = max_bytes
        self.criterion = criterion
        self.alpha_per_target = alpha_per_target
        self.n_jobs = n_jobs

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn more rows. They may have any columns and levels.

        Parameters
        ----------
        X : a pandas or polars frame, an Arrow table, a list of dicts, or a 2-d array
            Columns go by name. An array's go by position, as those of the first X.
        y : array (rows,), or (rows, targets). No target may be missing.
        sample_weight : None, one number, or array (rows,)

        Returns
        -------
        This estimator.

        Raises
        ------
        InputError
            If a cell or a parameter cannot be used. Nothing has then changed.
        MismatchError
            If a parameter that shapes the summary has changed since the first batch,
            or if X's columns match the model's neither by name nor by position.
        """
        if not self.__sklearn_is_fitted__():
            self._learned = self._started(X, y, sample_weight)
            return self
        learned, known = self._follow_parameters(), self._layout
        if event := _plain_event(X, y, sample_weight, known, learned.spec):
            learned.add_one(event)
            return self
        rows, layout = _read(self._matched(X), y, sample_weight, known)
        learned.check_names("target", column_names(y) if rows.y.shape[1] > 1 else None)
        learned.add(rows, thread_count(self.n_jobs))
        if layout.expects_features and _has_empty_rows(rows.X):
            layout = layout.noting([f"Learned rows without a value for any feature. {EMPTY_ROWS}"])
        self._keep(layout)
        return self

    def merge(self, other: Self) -> Self:
        """Learn all that another `TableRidge` has learned, as if its rows came after ours.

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

    @property
    def warnings_(self) -> list[str]:
        """The warnings about the columns, and those of the fit."""
        return [*self._layout.warnings, *self._describe()[1], *self._fit.warnings]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]  # only scikit-learn calls this
        tags.input_tags.sparse = False
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(TableRidge()) | state)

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

    def _started(
        self, X: Any, y: Any, sample_weight: Any, guesses: list[Guess] | None = None
    ) -> FittedState:
        order = ColumnOrder.of(X)
        rows, layout = _read(X, y, sample_weight, self._new_layout(), guesses)
        summary = new_summary(Spec(self._settings(), 0, rows.y.shape[1], is_open=True))
        if _has_empty_rows(rows.X):
            layout = layout.changed(has_empty_rows=True)
        extra = _Reading(layout=layout, column_order=order).model_dump(mode="json")
        learned = FittedState(State(summary, None, column_names(y), extra))
        learned.add(rows, thread_count(self.n_jobs))
        return learned

    def _keep(self, layout: OpenLayout) -> None:
        if layout is not self._layout:
            self._learned.extra = {**self._learned.extra, "layout": layout.model_dump(mode="json")}

    def _matched(self, X: Any) -> Any:
        return self._order.matched(X, lambda: {column.name for column in self.columns_})

    def _describe(self) -> tuple[list[ColumnProfile], list[str]]:
        tally = self._fitted.summary.tally()
        assert tally is not None
        return describe_columns(tally, self._layout)

    def _new_layout(self) -> OpenLayout:
        given = {name: getattr(self, name) for name in _READING}
        return new_open_layout(**given | {name: names_in(given[name]) for name in _LISTS})

    def _plain_row(self, X: Any) -> dict[str, float] | None:
        return _event_values(X, self._layout)

    def _later_settings(self) -> Settings:
        _check_reading(self._new_layout(), self._layout)
        return self._settings()

    def _inputs(self, X: Any) -> NamedMatrix:
        return encode_table(self._matched(X), self._layout, predicting=True)[0]

    def _settings(self) -> Settings:
        given = {name: getattr(self, name) for name in _SUMMARISING}
        given["unpenalized"] = names_in(self.unpenalized)
        given["sample_size"] = self.sample_size or None
        if self.pairs is None:
            del given["pairs"]
        if self.terms == "lines":  # the default, which `pairs` overrides
            del given["terms"]
        settings = checked_settings(**given)
        if settings.pairs and (problem := role_problem(settings.pairs, self._new_layout())):
            raise InputError(f"{problem}.")
        return settings

    def _merged_extra(self, state: State) -> Mapping[str, Any]:
        require_schema(state, "open")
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
        require_schema(state, "open")
        settings = state.summary.spec.settings.model_dump(include=set(_SUMMARISING))
        layout = _Reading.of(state.extra).layout
        return settings | {name: getattr(layout, name) for name in _READING}


def _read(
    X: Any, y: Any, sample_weight: Any, layout: OpenLayout, guesses: list[Guess] | None = None
) -> tuple[NamedRows, OpenLayout]:
    """Return the checked rows, and the layout with what they taught it."""
    if y is None:
        raise InputError("TableRidge requires y to be passed, but the target y is None.")
    matrix, layout = encode_table(X, layout, guesses=guesses)
    check_unicode(matrix.names)
    n_rows = matrix.shape[0]
    targets = check_targets(y, n_rows, column_names(y))
    return NamedRows(matrix, targets, row_weights(sample_weight, n_rows)), layout


def _has_empty_rows(X: NamedMatrix) -> bool:
    return not np.diff(X.indptr).all()


def _event_values(X: Any, layout: OpenLayout) -> dict[str, float] | None:
    """Return the features of a list of one dict, or None if X needs the reader of tables."""
    if type(X) is not list or len(X) != 1 or type(X[0]) is not dict:
        return None
    try:
        return event_features(X[0], layout)[0]
    except NeedsBatchError:
        return None


def _plain_event(X: Any, y: Any, weight: Any, layout: OpenLayout, spec: Spec) -> Event | None:
    """Return one event with a valid number as its target and weight, or None for anything else."""
    weight = 1.0 if weight is None else weight
    if not (type(y) is list and len(y) == 1 and isinstance(y[0], float | int)):
        return None
    if not (
        abs(y[0]) <= MAX_VALUE and isinstance(weight, float | int) and 0 <= weight <= MAX_WEIGHT
    ):
        return None
    if spec.n_targets != 1 or (spec.settings.log_target and y[0] <= -1):
        return None
    if not (values := _event_values(X, layout)):  # a row without features may need a warning
        return None
    check_unicode(values)
    target = math.log1p(y[0]) if spec.settings.log_target else float(y[0])
    return Event(values, [target], float(weight))


def _check_reading(wanted: OpenLayout, known: OpenLayout) -> None:
    for option in _READING:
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
