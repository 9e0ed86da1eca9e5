"""Ending the processes that one of ours has started."""

import contextlib


def signal_descendants(pid: int, number: int, containing: str = "") -> None:
    """Signal its children, theirs and so on, or just those whose command holds some text."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if not containing or containing in " ".join(child.cmdline()):
                    child.send_signal(number)
