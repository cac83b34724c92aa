"""The library's errors. Each message names the cause and the remedy."""

from typing import Self


class InputError(ValueError):
    """The rows or options cannot be used. Nothing was changed.

    Attributes:
        code: A stable name for the cause, for programs. Each class has a default, and `code=`
            gives a more exact one.
    """

    code = "invalid_input"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code

    def reworded(self, message: str) -> Self:
        """Return an error of the same class and code with another message, as to add a place."""
        return type(self)(message, code=self.code)


class FormatError(InputError):
    """The bytes are in no format that can be read."""

    code = "unsupported_format"


class LimitError(InputError):
    """The input is past a limit on its size."""

    code = "too_large"


class StateError(InputError):
    """Stored or exported state is cut short, corrupt or of a newer version."""

    code = "invalid_state"


class MismatchError(InputError):
    """Two summaries differ in shape or settings, so they cannot be merged."""

    code = "state_mismatch"
