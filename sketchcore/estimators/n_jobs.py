"""Read the parameter `n_jobs` as scikit-learn does."""

import os
from functools import cache
from numbers import Integral

from sketchcore.errors import InputError


def thread_count(n_jobs: object) -> int:
    """Return the threads that `n_jobs` asks for: -1 is all cores, and -2 all but one.

    None is 1 even inside joblib's `parallel_config`, since threads change a sketch's answer.
    """
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            f"n_jobs is {n_jobs!r:.40}. Give a number of threads, -1 for all cores, or None."
        )
    count = int(n_jobs)
    return count if count > 0 else max(_cores() + 1 + count, 1)


@cache
def _cores() -> int:
    """Return the cores that this process may use. joblib also knows a container's quota."""
    try:
        from joblib import cpu_count
    except ImportError:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    return int(cpu_count())
