"""Ending a user's sample that does not end by itself."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class Overtime(BaseException):
    """It is no Exception, so that neither a model's own handlers nor a retry can swallow it."""


def _ring(*_: object) -> None:
    raise Overtime


@contextlib.contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Raise Overtime after this long. Only the main thread can be interrupted, and a caller's own alarm is left be."""
    if (
        not seconds
        or threading.current_thread() is not threading.main_thread()
        or signal.getitimer(signal.ITIMER_REAL)[0]
    ):
        yield
        return
    before = signal.signal(signal.SIGALRM, _ring)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8), 1.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if before is None else before)
