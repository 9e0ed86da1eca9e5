"""Whether this process can be forked safely.

A forked child has only the thread that forked it. A library that hands work to its own threads, as JAX, OpenMP and any
thread pool do, then waits for them for ever.
"""

import os
import sys
import threading
import warnings
from pathlib import Path

from threadpoolctl import threadpool_info

_BYSTANDERS = ("tqdm", "ipykernel", "IPython", "jupyter_client")
"""Packages whose threads draw a progress bar or serve a notebook. No model waits for them."""
_NATIVE_BYSTANDERS = ("ZMQbg", "jemalloc")
"""The beginnings of the names of such threads that are not Python's."""


def can_fork(runs_users_code: bool) -> bool:
    """Return whether forked workers could run a model. Only a user's Python code can depend on unknown threads."""
    if any(library["user_api"] == "openmp" for library in threadpool_info()):
        return False
    return not (runs_users_code and _has_unknown_threads())


def _has_unknown_threads() -> bool:
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    if any(_package(thread) not in _BYSTANDERS and thread is not threading.main_thread() for thread in others):
        return True
    if sys.platform != "linux":
        return True  # the threads that are not Python's cannot be listed
    if not _native_threads():
        return False
    # OpenBLAS ends its threads before any fork, and starts them again when it needs them. So a trial tells them apart.
    with warnings.catch_warnings(action="ignore"):
        if not (child := os.fork()):
            os._exit(0)
    os.waitpid(child, 0)
    return bool(_native_threads())


def _package(thread: threading.Thread) -> str:
    """Return the package that a thread's work belongs to."""
    work = getattr(thread, "_target", None) or type(thread)
    return str(getattr(work, "__module__", "")).partition(".")[0]


def _native_threads() -> list[str]:
    """Return the names of the threads that Python did not start, apart from the bystanders."""
    known, names = {str(thread.native_id) for thread in threading.enumerate()}, []
    for task in Path("/proc/self/task").glob("*"):
        try:
            names += [] if task.name in known else [(task / "comm").read_text()]
        except OSError:  # it has just ended
            continue
    return [name for name in names if not name.startswith(_NATIVE_BYSTANDERS)]
