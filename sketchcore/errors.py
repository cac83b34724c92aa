"""What the library refuses. Each message names the cause and the remedy."""


class InputError(ValueError):
    """The rows or options cannot be used. Nothing was changed."""


class FormatError(InputError):
    """The bytes are in no format that can be read."""


class LimitError(InputError):
    """The input is past a limit on its size."""


class StateError(InputError):
    """Stored or exported state is cut short, corrupt or of a newer version."""


class MismatchError(InputError):
    """Two summaries differ in shape or settings, so they cannot be merged."""
