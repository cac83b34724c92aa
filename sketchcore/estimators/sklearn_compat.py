"""What the estimators take from scikit-learn, with stand-ins for an install without it."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from sketchcore.errors import InputError

try:
    from sklearn import base, exceptions
    from sklearn.utils import validation
except ImportError:
    base = exceptions = validation = None

if TYPE_CHECKING or base is None:

    class NotFittedError(ValueError, AttributeError):
        """The estimator has seen no rows."""

    class DataConversionWarning(UserWarning):
        """The input had to be reshaped."""

    class Estimator:
        """A stand-in for scikit-learn's base class. The parameters are those of `__init__`."""

        def get_params(self, deep: bool = True) -> dict[str, Any]:
            return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

        def set_params(self, **params: Any) -> Self:
            if unknown := sorted(set(params) - set(known := self.get_params())):
                raise ValueError(f"Invalid parameter {unknown[0]!r}. Use one of {sorted(known)}.")
            vars(self).update(params)
            return self

        def __repr__(self) -> str:
            params = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
            return f"{type(self).__name__}({params})"

    class Regressor(Estimator):
        """An estimator that predicts numbers."""

    class Classifier(Estimator):
        """An estimator that predicts classes."""

else:
    NotFittedError = exceptions.NotFittedError
    DataConversionWarning = exceptions.DataConversionWarning
    Estimator = base.BaseEstimator

    class Regressor(base.MultiOutputMixin, base.RegressorMixin, Estimator):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.input_tags.sparse = True
            return tags

    class Classifier(base.ClassifierMixin, Estimator):
        pass


@contextmanager
def with_sklearn_message(X: Any) -> Iterator[None]:
    """Add scikit-learn's own words to a refusal of X, for the tools that look for them."""
    try:
        yield
    except InputError as ours:
        if validation is not None:
            try:
                validation.check_array(X, accept_sparse="csr", ensure_all_finite=False)
            except ValueError as theirs:
                raise InputError(f"{ours}\n{theirs}") from None
            except TypeError as theirs:
                raise _WrongType(f"{ours}\n{theirs}") from None
        raise


class _WrongType(InputError, TypeError):
    """scikit-learn's convention for a cell that is neither a number nor text."""
