"""`TableRidge`: an open model behind scikit-learn's interface."""

import math
from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np

from sketchcore.errors import InputError
from sketchcore.estimators.regression import SummaryRegressor
from sketchcore.estimators.summary_ridge import Alpha
from sketchcore.estimators.table_estimator import READING, SUMMARISING, TableEstimator, event_values
from sketchcore.features import OpenLayout
from sketchcore.frames import column_names
from sketchcore.named_rows import Event, NamedMatrix, NamedRows
from sketchcore.prediction import Outputs
from sketchcore.rows import MAX_VALUE, Array, check_targets
from sketchcore.settings import DEFAULT_MAX_BYTES, DEFAULT_PAIR_BUDGET, Criterion, TermsName
from sketchcore.target_scale import outside


class TableRidge(TableEstimator, SummaryRegressor):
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
    target_range : (low, high) or None
        Drop the rows with a target outside it, and count them. Either end may be None.
    sample_size : int
        Keep so many rows as they came, for `predict_quantiles`, `outliers`, and intervals that
        follow the noise. 4,096 is usually enough.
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
    intercept_, alpha_, method_, error_bound_, result_, n_rows_, n_rows_dropped_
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

    _kind, _summarising = "open", SUMMARISING
    _parameters = attrgetter(*READING, *_summarising)
    _of_queries = (*SummaryRegressor._of_queries, "pair_budget")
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
        return self._learn(X, y, sample_weight)

    def predict_quantiles(self, X: Any, quantiles: Sequence[float] | Array) -> Array:
        """Predict quantiles of each row's target, which never cross. It needs a `sample_size`.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes
        quantiles : numbers between 0 and 1, such as [0.05, 0.5, 0.95]

        Returns
        -------
        array (rows, quantiles), or (rows, targets, quantiles) with several targets

        Raises
        ------
        NotFittedError, InputError
            As `predict` does, without a sample, and for a quantile outside its range.
        """
        levels = _levels(quantiles)
        predictor = self._fit.answering(Outputs(quantiles=levels))
        found = predictor.quantiles(self._inputs(X), levels)
        return found[:, 0] if found.shape[1] == 1 else found

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(TableRidge()) | state)

    def _plain_row(self, X: Any) -> dict[str, float] | None:
        return event_values(X, self._layout)

    def _summary_parameters(self) -> dict[str, Any]:
        """A sample of 0 is left out, so that the bytes are those of a model without the setting."""
        return super()._summary_parameters() | {"sample_size": self.sample_size or None}

    def _learned_event(self, values: dict[str, float], y: Any, weight: float, classes: Any) -> bool:
        spec = self._learned.spec
        if not (isinstance(y, float | int) and abs(y) <= MAX_VALUE and spec.n_targets == 1):
            return False
        settings = spec.settings
        if settings.target_range and outside(np.array([[y]], float), settings) is not None:
            return False
        if settings.log_target and y <= -1:
            return False
        target = math.log1p(y) if settings.log_target else float(y)
        self._learned.add_one(Event(values, [target], weight))
        return True

    def _with_targets(
        self,
        X: NamedMatrix,
        y: Any,
        layout: OpenLayout,
        targets: tuple[str, ...] | None,
        classes: Any,
    ) -> tuple[NamedRows, OpenLayout]:
        return NamedRows(X, check_targets(y, X.shape[0], column_names(y))), layout


def _levels(quantiles: Any) -> tuple[float, ...]:
    with suppress(TypeError, ValueError):
        levels = np.array(quantiles, np.float64, ndmin=1)
        if levels.ndim == 1 and len(levels):
            return tuple(levels.tolist())
    raise InputError(f"quantiles is {quantiles!r:.80}. Give a list such as [0.05, 0.5, 0.95].")
