"""`TableRidgeClassifier`: an open model of classes behind scikit-learn's interface."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from sketchcore.classes import Classes, positions, union
from sketchcore.estimators.labels import declared_classes, label_array, label_spec, read_labels
from sketchcore.estimators.sklearn_compat import Classifier
from sketchcore.estimators.summary_ridge import row_weights
from sketchcore.estimators.table_estimator import READING, SUMMARISING, TableEstimator
from sketchcore.features import NeedsBatchError, OpenLayout
from sketchcore.features.labels import coded
from sketchcore.features.layouts.open import check_class_spellings
from sketchcore.features.open.from_events import class_position
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.prediction import Outputs
from sketchcore.rows import Array
from sketchcore.settings import (
    DEFAULT_MAX_BYTES,
    DEFAULT_PAIR_BUDGET,
    DEFAULT_SAMPLE_SIZE,
    NOT_FOR_CLASSES,
    Criterion,
    TermsName,
)
from sketchcore.stored import State


class TableRidgeClassifier(TableEstimator, Classifier):
    """Classes and their probabilities, from tables and events as they come.

    It is a `TableRidge` with a target of 0 and 1 for each class, whose scores a sample of the rows
    turns into probabilities. Labels are words, booleans or numbers, and up to 100 classes may
    appear at any time. They are compared as levels are, so "Yes" is "yes " and 1 is "1", and each
    comes back as it was first given. If case and blanks matter, name the target in `exact_levels`:
    it has the name of the first y, or else "y".

    Parameters
    ----------
    sample_size : int
        How many rows are kept as they came, for the probabilities and `outliers`.
    the others
        As in `TableRidge`. There is no `log_target`, `target_range` or `alpha_per_target`.

    Attributes
    ----------
    classes_ : array (classes,)
        The labels, sorted: numbers by size, and then words.
    coef_ : array (classes, features)
    intercept_ : array (classes,)
        Those of each class's score, before it becomes a probability. `effects` and `explain` are
        on that scale too.
    log_loss_, accuracy_ : float or None
        Estimates for new rows, from the sample. None while there is nothing to estimate them from.
    feature_names_out_, n_features_in_, feature_names_in_, columns_, warnings_, alpha_, n_rows_
        As in `TableRidge`.

    Examples
    --------
    >>> visits = [{"plan": "free", "days": 2}, {"plan": "pro", "days": 40}, {"plan": "free"}]
    >>> model = TableRidgeClassifier().partial_fit(visits, ["left", "stayed", "Left"])
    >>> model.classes_.tolist()
    ['left', 'stayed']
    >>> model.predict_proba([{"plan": "pro", "days": 9}]).shape
    (1, 2)
    """

    _kind = "classifier"
    _summarising = tuple(name for name in SUMMARISING if name not in NOT_FOR_CLASSES)
    _parameters = attrgetter(*READING, *_summarising)
    _of_queries = ("criterion", "unpenalized", "pair_budget")
    _query_parameters = attrgetter(*_of_queries)

    def __init__(
        self,
        alpha: float | Literal["auto"] = "auto",
        *,
        terms: TermsName = "lines",
        pairs: Sequence[str | Sequence[str]] = (),
        pair_budget: int = DEFAULT_PAIR_BUDGET,
        sample_size: int = DEFAULT_SAMPLE_SIZE,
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
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.terms = terms
        self.pairs = pairs
        self.pair_budget = pair_budget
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
        self.n_jobs = n_jobs

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn more rows. They may have any columns, levels and classes.

        Parameters
        ----------
        X : rows in any form that `TableRidge.partial_fit` takes
        y : one label per row. None may be missing.
        classes : labels or None
            Classes to have in `classes_` before any row has them. Others may still appear.
        sample_weight : None, one number, or array (rows,)

        Returns
        -------
        This estimator.

        Raises
        ------
        InputError, MismatchError
            As `TableRidge.partial_fit` does. Nothing has then changed.
        LimitError
            If there would be over 100 classes.
        """
        return self._learn(X, y, sample_weight, classes)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest class of each row. The errors are those of `predict_proba`."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[likeliest]
        return labels

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class for each row. None is 0 or 1.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes

        Returns
        -------
        array (rows, classes), in the order of `classes_`
            Each row adds up to 1, unless there is only one class so far. The rest is then for
            those that are yet to come.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If X cannot be read, or does not fit the model.
        """
        return self._fit.answering(Outputs()).probabilities(self._inputs(X))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the natural logarithm of `predict_proba`."""
        return np.log(self.predict_proba(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of rows whose class is predicted, with labels compared as in learning.

        The parameters and errors are those of `partial_fit`.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        spec = label_spec(self._layout, self._fitted.targets)
        found, codes = read_labels(y, len(likeliest), spec)
        is_right = positions(found, self._classes)[codes] == likeliest
        return float(np.average(is_right, weights=row_weights(sample_weight, len(is_right))))

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels, sorted. They are objects only if they are of several kinds."""
        return label_array(self._classes)

    @property
    def coef_(self) -> Array:
        """The coefficients of each class's score: (classes, features), as `feature_names_out_`."""
        return self._fit.coef

    @property
    def intercept_(self) -> Array:
        """The intercept of each class's score: (classes,)."""
        return self._fit.intercept

    @property
    def log_loss_(self) -> float | None:
        """An estimate of the log loss on new rows, or None."""
        return self._fit.log_loss

    @property
    def accuracy_(self) -> float | None:
        """An estimate of the accuracy on new rows, or None."""
        return self._fit.accuracy

    @property
    def _classes(self) -> Classes:
        return union(self._fitted.summary.classes)

    def _summary_parameters(self) -> dict[str, Any]:
        return super()._summary_parameters() | {"task": "classification"}

    def _learned_event(self, values: dict[str, float], y: Any, weight: float, classes: Any) -> bool:
        learned, layout = self._learned, self._layout
        spec, known = label_spec(layout, learned.targets), layout.classes or ()
        if not isinstance(classes, list | tuple | None):
            return False
        try:
            places = [class_position(label, spec, layout) for label in (y, *(classes or ()))]
        except NeedsBatchError:
            return False
        own = tuple(known[at] for at in dict.fromkeys(places))
        weights = None if weight == 1 else np.array([weight])
        learned.add(NamedRows(NamedMatrix.from_dicts([values]), np.zeros((1, 1)), weights, own), 1)
        return True

    def _with_targets(
        self,
        X: NamedMatrix,
        y: Any,
        layout: OpenLayout,
        targets: tuple[str, ...] | None,
        classes: Any,
    ) -> tuple[NamedRows, OpenLayout]:
        spec = label_spec(layout, targets)
        declared = declared_classes(classes, spec)
        places, known = coded(
            *read_labels(y, X.shape[0], spec), union(layout.classes or (), declared)
        )
        layout = layout.with_classes(known)
        rows = layout.rows(X, places, None)
        own = union(rows.classes, [known[at] for at in positions(declared, known)])
        return rows.among(own), layout

    def _merged_extra(self, state: State) -> Mapping[str, Any]:
        extra = super()._merged_extra(state)
        if self.__sklearn_is_fitted__():
            names = self._learned.targets, state.targets
            check_class_spellings(*(label_spec(self._layout, targets) for targets in names))
        return extra
