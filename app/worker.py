"""Start one worker process. uvicorn calls `start` to get the application."""

import ctypes
import gc
import multiprocessing
import os
import platform
from typing import TYPE_CHECKING

from app.server.orphans import end_with_parent

if TYPE_CHECKING:
    from fastapi import FastAPI

_M_ARENA_MAX = -8  # of glibc's malloc.h


def start() -> "FastAPI":
    """Return the application. The worker already holds the port, so first watch the parent."""
    if parent := multiprocessing.parent_process():
        end_with_parent(parent.join)
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        # Or each thread has a heap of its own, and keeps there what its largest fit has freed.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    from app.main import create_app

    application = create_app()
    # Or each full collection would walk all of numpy, scipy and FastAPI, which never die.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    return application
