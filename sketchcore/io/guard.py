"""The last line of defence: whatever bytes make a library raise, callers see only our errors."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from sketchcore.errors import InputError, LimitError

P = ParamSpec("P")
T = TypeVar("T")


def guarded(read: Callable[P, T]) -> Callable[P, T]:
    """The original error stays attached as the cause, by which the tests tell that one got here."""

    @wraps(read)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return read(*args, **kwargs)
        except InputError:
            raise
        except MemoryError as error:
            raise LimitError("The batch does not fit in memory. Send smaller batches.") from error
        except (ValueError, LookupError, ArithmeticError, TypeError, RuntimeError) as error:
            raise InputError(
                f"The batch cannot be read ({type(error).__name__}). It may be damaged; "
                "save it again, or in another format."
            ) from error

    return wrapper
