"""What `StreamingRidge` and `TableRidge` share as regressors: numbers, with their intervals."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from sketchcore.errors import InputError
from sketchcore.estimators.sklearn_compat import Regressor
from sketchcore.estimators.summary_ridge import SummaryRidge, row_weights
from sketchcore.prediction import Outputs
from sketchcore.prediction.intervals import CoefficientInterval, PredictionInterval
from sketchcore.rows import Array, check_targets


class SummaryRegressor(SummaryRidge, Regressor):
    """A `SummaryRidge` whose targets are numbers."""

    alpha_per_target: bool
    log_target: bool
    target_range: Sequence[float | None] | None

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Array: ...

    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Array, Array]: ...

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the target of each row.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes
        return_std : bool
            Also return the standard deviation of a new observation, as `BayesianRidge` does.
            With `log_target` it is that of ``log1p(y)``.

        Returns
        -------
        array (rows,), or (rows, targets) with several targets
            With `return_std`, a pair of them: the predictions and their standard deviations.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If X cannot be read, or does not fit the model.
        """
        if return_std:
            interval = self.predict_interval(X)
            return interval.predictions, interval.std
        row = self._plain_row(X)
        predictor = self._solver.predictor(self._learned.penalty(self.alpha, self.standardize))
        if row is not None:
            found = predictor.predict_one(row)
            return np.array(found if len(found) == 1 else [found])
        predictions = predictor.predict(self._inputs(X))
        return predictions[:, 0] if predictions.shape[1] == 1 else predictions

    def predict_interval(
        self, X: Any, level: float = 0.95, sample_weight: Any = None
    ) -> PredictionInterval:
        """Predict each row, with an interval for its new observation.

        With a `sample_size`, the limits are quantiles, and follow the noise of each row.

        Parameters
        ----------
        X : rows in any form that `partial_fit` takes
        level : float between 0 and 1
            The share of new observations that should fall inside their interval.
        sample_weight : None, a number, or one number per row
            The new observations' weights. A weight w means a noise variance of sigma^2 / w.

        Returns
        -------
        A named tuple of `predictions`, `lower`, `upper`, `std` and `mean_std`, each shaped as
        `predict` answers. `mean_std` is the prediction's own uncertainty, without the noise.
        With `log_target`, `std` and `mean_std` are those of ``log1p(y)``.

        Raises
        ------
        NotFittedError, InputError
            As `predict` does, and for a `level` outside its range.

        Examples
        --------
        >>> from sketchcore import StreamingRidge
        >>> model = StreamingRidge(alpha=0).fit([[1], [2], [3], [4], [5]], [2, 4, 5, 8, 10])
        >>> interval = model.predict_interval([[6]], level=0.9)
        >>> interval.lower.round(1), interval.upper.round(1)
        (array([10.]), array([13.6]))
        """
        fit, inputs = self._fit, self._inputs(X)
        weights = row_weights(sample_weight, inputs.shape[0])
        parts = fit.answering(Outputs(interval=level)).predict_interval(inputs, level, weights)
        return PredictionInterval(*(p[:, 0] if p.shape[1] == 1 else p for p in parts))

    def coef_interval(self, level: float = 0.95) -> CoefficientInterval:
        """Return the standard errors and confidence intervals of the coefficients.

        Parameters
        ----------
        level : float between 0 and 1
            The share of intervals that should hold the true coefficient.

        Returns
        -------
        A named tuple of `std_error`, `lower` and `upper`, each shaped like `coef_`.

        Raises
        ------
        NotFittedError
            If the estimator has no rows yet.
        InputError
            If `level` is outside its range.

        Examples
        --------
        >>> from sketchcore import StreamingRidge
        >>> model = StreamingRidge(alpha=0).fit([[1], [2], [3], [4], [5]], [2, 4, 5, 8, 10])
        >>> model.coef_interval().std_error.round(2)
        array([0.16])
        """
        parts = self._fit.coef_interval(level)
        return CoefficientInterval(*(p[0] if len(p) == 1 else p for p in parts))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R^2 of the predictions for X, averaged over the targets.

        The parameters and errors are those of `partial_fit`.
        """
        predictions = self.predict(X)
        predictions = predictions.reshape(len(predictions), -1)
        targets = check_targets(y, len(predictions))
        if targets.shape != predictions.shape:
            raise InputError(
                f"y has {targets.shape[1]} targets, but the model has {predictions.shape[1]}. "
                "Give the same targets as in the first batch."
            )
        weights = row_weights(sample_weight, len(targets))
        errors = targets - predictions, targets - np.average(targets, axis=0, weights=weights)
        left, total = (np.average(a**2, axis=0, weights=weights) for a in errors)
        return float(np.mean(1 - np.divide(left, total, out=1.0 * (left > 0), where=total > 0)))

    @property
    def coef_(self) -> Array:
        """The coefficients: (features,), or (targets, features) with several targets.

        Those of a `TableRidge` are in the order of `feature_names_out_`, not in that of X.
        """
        coef = self._fit.coef
        return coef[0] if len(coef) == 1 else coef

    @property
    def intercept_(self) -> float | Array:
        """The intercept: a number, or (targets,) with several targets."""
        intercept = self._fit.intercept
        return float(intercept[0]) if len(intercept) == 1 else intercept

    @property
    def n_rows_dropped_(self) -> int:
        """The number of rows that `target_range` has dropped. They are not in `n_rows_`."""
        return self._fitted.n_dropped

    @abstractmethod
    def _plain_row(self, X: Any) -> Array | dict[str, float] | None:
        """Return X's only row if it is valid and quick to read, else None. Raises if not fitted."""
