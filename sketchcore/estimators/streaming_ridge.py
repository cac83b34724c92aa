"""`StreamingRidge`: a summary and its solver behind scikit-learn's interface."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dasum

from sketchcore.errors import InputError
from sketchcore.estimators.fitted_state import FittedState
from sketchcore.estimators.n_jobs import thread_count
from sketchcore.estimators.regression import SummaryRegressor
from sketchcore.estimators.sklearn_compat import with_sklearn_message
from sketchcore.estimators.summary_ridge import (
    Alpha,
    checked_settings,
    require_kind,
    row_weights,
)
from sketchcore.fitting import free_of
from sketchcore.frames import column_names
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, Array, Matrix, Rows, check_matrix, check_rows
from sketchcore.settings import DEFAULT_MAX_BYTES, SETTINGS, Criterion, Method, Settings
from sketchcore.stored import State
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.parallel import one_blas_thread
from sketchcore.target_scale import outside

_SUMMARISING = tuple(s.name for s in SETTINGS if s.part == "summary" and s.needs != "open model")


class StreamingRidge(SummaryRegressor):
    """Ridge regression on rows that keep arriving, in memory that does not grow with them.

    Minimises ``sum_i w_i (y_i - intercept - x_i . coef)^2 + alpha |coef|^2``. Learning only
    updates a summary. The solve happens when a result is first read, so `alpha`, `standardize`,
    `criterion`, `alpha_per_target` and `unpenalized` can change without showing the rows again.

    Parameters
    ----------
    alpha : float >= 0, "auto", or one float per target
        The penalty. "auto" chooses it by `criterion`. While rows come one at a time,
        that choice, but not the fit, may leave out up to the newest 5% of them.
    method : "auto", "best", "exact", "sparse", "fd", "rfd" or "anchored"
        "exact" keeps the features x features covariance, "sparse" its entries that occur, and the
        others a sketch of it. "auto" is "exact" up to 2,048 features. Above that it is "sparse" if
        the first X is sparse, and else "rfd", as it is whenever `sketch_size` is given.
        For wide rows choose "best", the most accurate that fits `max_bytes`: "sparse" for wide
        sparse rows, else "exact" if it fits, else the largest "anchored" up to `sketch_size`.
    sketch_size : int or None
        The directions that a sketch keeps; 256 if None.
    fit_intercept : bool
        Whether to fit an intercept, which is not penalised.
    half_life : float or None
        A row's weight halves with every so many newer rows.
    standardize : bool
        Penalise each coefficient times its feature's standard deviation. Coefficients stay in
        the original units.
    max_bytes : int
        The most that a "best" or sparse summary may take. Past it, the fit is approximate.
    criterion : "gcv", "evidence" or None
        What "auto" goes by: generalised cross-validation, or the marginal likelihood, which needs
        an exact summary. None is "gcv", but "evidence" where method "best" is exact.
    alpha_per_target : bool
        Let "auto" choose for each target by itself, as `RidgeCV` can. `alpha_` is then an array.
    log_target : bool
        Fit ``log1p(y)``, and give predictions and their limits back through ``expm1``.
    target_range : (low, high) or None
        Drop the rows with a target outside it, and count them. Either end may be None.
    unpenalized : feature names or positions
        Features that the penalty leaves alone, such as a treatment. Not for a sketch.
    n_jobs : int or None
        Threads that each summarise their own rows of a batch: -1 is all cores, and None is 1.
        A sketch's answer depends on their number, within the same bound.

    Attributes
    ----------
    coef_ : array (features,), or (targets, features) with several targets
    intercept_ : float, or array (targets,)
    alpha_ : float, or array (targets,) if each target has its own
    method_ : str
    sketch_size_ : int or None
        What "auto" or "best" has chosen.
    error_bound_ : float or None
        A bound on ``|coef_ - exact| / |exact|``, or None where none holds.
    result_ : Fit
        All of the above, with warnings, R^2, RMSE and degrees of freedom.
    warnings_ : list of str
        Those of the fit, and of the rows that `target_range` dropped.
    n_rows_, n_rows_dropped_, n_features_in_, feature_names_in_

    Examples
    --------
    >>> model = StreamingRidge(alpha=2).partial_fit([[1], [2]], [2, 4]).partial_fit([[3]], [6])
    >>> model.coef_.round(2), model.predict([[4]]).round(2)
    (array([1.]), array([6.]))
    """

    max_bytes = DEFAULT_MAX_BYTES  # a released class attribute
    _parameters = attrgetter(*_SUMMARISING)

    def __init__(
        self,
        alpha: Alpha = 1.0,
        *,
        method: Method = "auto",
        sketch_size: int | None = None,
        fit_intercept: bool = True,
        half_life: float | None = None,
        standardize: bool = False,
        max_bytes: int = DEFAULT_MAX_BYTES,
        criterion: Criterion | None = None,
        alpha_per_target: bool = False,
        log_target: bool = False,
        target_range: Sequence[float | None] | None = None,
        unpenalized: Sequence[str | int] = (),
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.sketch_size = sketch_size
        self.fit_intercept = fit_intercept
        self.half_life = half_life
        self.standardize = standardize
        self.max_bytes = max_bytes
        self.criterion = criterion
        self.alpha_per_target = alpha_per_target
        self.log_target = log_target
        self.target_range = target_range
        self.unpenalized = unpenalized
        self.n_jobs = n_jobs

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn more rows. If they are refused, nothing changes.

        Parameters
        ----------
        X : array, sparse matrix, nested lists or data frame of numbers, (rows, features)
        y : (rows,), or (rows, targets)
        sample_weight : None, a number, or one number >= 0 per row

        Returns
        -------
        This estimator.

        Raises
        ------
        InputError
            If a value is missing, not finite or too large, or the shapes do not fit.
        MismatchError
            If the columns' names have changed, or a parameter that shapes the summary.
        """
        if type(X) is np.ndarray and self._learned_at_once(X, y, sample_weight):
            return self
        if not self.__sklearn_is_fitted__():
            self._learned = self._started(X, y, sample_weight)
            return self
        n_threads = thread_count(self.n_jobs)
        rows = _checked(X, y, sample_weight, n_threads)
        self._check_columns(X, rows.X.shape[1])
        self._learned.check_names("target", column_names(y) if rows.y.shape[1] > 1 else None)
        self._follow_parameters().add(rows, n_threads)
        return self

    @property
    def n_features_in_(self) -> int:
        """The number of features."""
        return self._fitted.spec.n_features

    @property
    def sketch_size_(self) -> int | None:
        """The directions that the sketch keeps, or None if `method_` is no sketch."""
        return self._fitted.spec.sketch_size

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The features' names, if the first X had distinct ones."""
        if (names := self._fitted.features) is None:
            raise AttributeError("feature_names_in_ is only set by columns with distinct names.")
        return np.array(names, dtype=object)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        vars(self).update(vars(StreamingRidge()) | state)

    def _learned_at_once(self, X: Array, y: Any, weight: Any) -> bool:
        """Learn one row of plain, valid numbers with few steps. Return False for anything else."""
        if (learned := getattr(self, "_learned", None)) is None:
            return False
        spec, weight = learned.spec, 1.0 if weight is None else weight
        d, t = spec.n_features, spec.n_targets
        if type(y) is list and len(y) == 1 and isinstance(y[0], float):
            y = np.array(y)
        if not (type(y) is np.ndarray and isinstance(weight, float) and 0 <= weight <= MAX_WEIGHT):
            return False
        fits = X.shape == (1, d) and y.size == t and y.shape in ((1,), (1, t))
        if not (
            fits
            and X.dtype.kind in "fiu"
            and y.dtype.kind in "fiu"
            and X.itemsize <= 8 >= y.itemsize
        ):
            return False
        row = np.empty(d + t + 1)
        row[:d], row[d:-1], row[-1] = X, y, weight
        if not dasum(row) <= MAX_VALUE:
            return False
        learned.follow(self._parameters(self), self._later_settings)
        if outside(row[None, d:-1], learned.spec.settings) is not None:
            return False
        if spec.settings.log_target:
            if row[d:-1].min() <= -1:
                return False
            row[d:-1] = np.log1p(row[d:-1])
        learned.add_one(row)
        return True

    def _plain_row(self, X: Any) -> Array | None:
        width = self._fitted.spec.n_features
        if type(X) is np.ndarray and X.shape == (1, width) and X.dtype.char in "df":
            return row if dasum(row := X[0]) <= MAX_VALUE else None
        return None

    def _inputs(self, X: Any) -> Matrix:
        with with_sklearn_message(X):
            matrix = check_matrix(X, features=column_names(X))
        self._check_columns(X, matrix.shape[1])
        return matrix

    def _settings(self) -> Settings:
        return self._settings_for(self._learned.features if self.__sklearn_is_fitted__() else None)

    def _unpenalized(self, features: Sequence[str] | None) -> tuple[str, ...]:
        """A position stands for the name there, which is x0, x1 and so on if there are none."""
        given: Any = self.unpenalized
        items = () if given is None else (given,) if np.isscalar(given) else given
        return tuple(_name_at(item, features) for item in items)

    def _settings_for(self, features: Sequence[str] | None) -> Settings:
        given = {name: getattr(self, name) for name in _SUMMARISING}
        given["unpenalized"] = self._unpenalized(features)
        return checked_settings(**given | {"standardize": bool(self.standardize)})

    def _exported_settings(self) -> Settings:
        """Neither "auto" nor `standardize` travels with the bytes."""
        settings = self._settings()
        return settings.model_copy(update={"alpha": settings.numeric_alpha, "standardize": False})

    def _merged_extra(self, state: State) -> Mapping[str, Any]:
        require_kind(state, "fixed")
        return self._learned.extra if self.__sklearn_is_fitted__() else state.extra

    @classmethod
    def _parameters_of(cls, state: State) -> dict[str, Any]:
        require_kind(state, "fixed")
        return state.summary.spec.settings.model_dump(include=set(_SUMMARISING))

    def _started(self, X: Any, y: Any, sample_weight: Any) -> FittedState:
        n_threads = thread_count(self.n_jobs)
        rows = _checked(X, y, sample_weight, n_threads)
        shape, is_sparse = (rows.X.shape[1], rows.y.shape[1]), not isinstance(rows.X, np.ndarray)
        features = column_names(X)
        spec = Spec(self._settings_for(features), *shape, sparse_rows=is_sparse)
        free_of(spec, features)
        learned = FittedState(State(new_summary(spec), features, column_names(y)))
        learned.add(rows, n_threads)
        return learned

    def _check_columns(self, X: Any, width: int) -> None:
        self._learned.check_names("feature", column_names(X))
        if width != self.n_features_in_:
            raise InputError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Give the columns of the first batch."
            )


def _name_at(item: Any, features: Sequence[str] | None) -> str:
    if isinstance(item, bool) or not isinstance(item, int | np.integer):
        return str(item)
    if item < 0 or (features and item >= len(features)):
        raise InputError(f"unpenalized has the position {item}. Count X's columns from 0.")
    return features[int(item)] if features else f"x{item}"


def _checked(X: Any, y: Any, sample_weight: Any, n_threads: int) -> Rows:
    if y is None:
        raise InputError("StreamingRidge requires y to be passed, but the target y is None.")
    # Once woken, BLAS's own threads spin for a while on the cores that ours are about to need.
    with with_sklearn_message(X), one_blas_thread() if n_threads > 1 else nullcontext():
        rows = check_rows(X, y, features=column_names(X), targets=column_names(y))
    return replace(rows, weights=row_weights(sample_weight, len(rows)))
