"""One run of a program, which leaves no process behind however it ends."""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mlmc_pkg.files import decode
from mlmc_pkg.processes import signal_descendants


class Ended(NamedTuple):
    fault: str
    output: str  # the last 16 MB of each stream
    errors: str
    killed: bool = False  # by a SIGKILL from elsewhere


class _Terminated(BaseException):
    pass


@contextlib.contextmanager
def tidy_exit() -> Iterator[None]:
    """A SIGTERM or SIGHUP that would end this process does so once the block has unwound."""
    caught: list[int] = []

    def unwind(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            raise _Terminated

    main = threading.current_thread() is threading.main_thread()
    fatal = [
        number for number in (signal.SIGTERM, signal.SIGHUP) if main and signal.getsignal(number) == signal.SIG_DFL
    ]
    try:
        for number in fatal:
            signal.signal(number, unwind)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])


def run(words: list[str], folder: Path, timeout: float | None) -> Ended:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        try:
            # With a timeout the run gets its own process group, so that even its orphans can be ended with it.
            process = subprocess.Popen(
                words, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors,
                process_group=0 if timeout else None,
            )  # fmt: skip
        except OSError as error:
            return Ended(f"It could not be started: {error.strerror}. Does a script lack its #! line?", "", "")
        status = 0
        try:
            fault = f"It ended with status {status}." if (status := process.wait(timeout)) else ""
        except subprocess.TimeoutExpired:
            fault = f"It ran beyond its `timeout` of {timeout:g} s."
        finally:
            if process.poll() is None:
                signal_descendants(process.pid, signal.SIGKILL)
                with contextlib.suppress(ProcessLookupError):
                    (os.killpg if timeout else os.kill)(process.pid, signal.SIGKILL)
                process.wait()
        if killed := status in (-signal.SIGKILL, 128 + signal.SIGKILL):  # the second is how a shell reports it
            fault = "It was ended by SIGKILL, probably for lack of memory. Raise `resources: {mem_mb: ...}`."
        for file in (output, errors):
            file.seek(max(file.seek(0, os.SEEK_END) - 2**24, 0))
        return Ended(fault, decode(output.read()), decode(errors.read()), killed)
