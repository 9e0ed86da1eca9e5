"""A user's regular expression: the limits on its size and its running time, and the number that it finds."""

import marshal
import re
import signal
import subprocess
import sys
import threading

from mlmc_pkg.models.external.numbers import required_number

MOST_CHARACTERS = 10_000
MOST_NESTING = 50
MOST_REPEATS = 100_000
SECONDS, SECONDS_PER_MEGABYTE = 1.0, 2.0
"""A search may take this much CPU time, and this much more for each megabyte of output."""

_CHILD = """
import marshal, re, signal, sys
pattern, text, seconds = marshal.load(sys.stdin.buffer)
signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGVTALRM])
signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
spans = [match.span(1) for match in re.finditer(pattern, text, re.MULTILINE) if match[1] is not None]
marshal.dump(spans[-1] if spans else None, sys.stdout.buffer)
"""


class _TooSlow(Exception):
    """The search has used up its CPU time."""


def check_pattern(pattern: str) -> None:
    """Raise a ValueError unless the pattern is valid, within the limits, and has one group."""
    if len(pattern) > MOST_CHARACTERS:
        raise ValueError(f"pattern: it has over {MOST_CHARACTERS:,} characters; match only the text next to the number")
    depth = 0
    for token in re.findall(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]|\{[\d,]+\}|[()]", pattern):
        depth += {"(": 1, ")": -1}.get(token, 0)
        if depth > MOST_NESTING:
            raise ValueError(f"pattern: its groups are nested over {MOST_NESTING} deep; remove some parentheses")
        if token[0] == "{" and any(float(count) > MOST_REPEATS for count in re.findall(r"\d+", token)):
            raise ValueError(f"pattern: the count {token:.40} is over {MOST_REPEATS:,}; write + or * instead")
    try:
        groups = re.compile(pattern).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"pattern: {error}; put a \\ before a bracket that is plain text") from None
    if groups != 1:
        raise ValueError(r"pattern: put one group round the number, as in 'vout\s*=\s*(\S+)'")


def by_pattern(text: str, pattern: str) -> tuple[float, str]:
    """Return the number in the pattern's last match and its line, or raise a ValueError."""
    if (span := _last_span(text, pattern)) is None:
        raise ValueError(f"nothing matches '{pattern}'.")
    start, end = span
    before, found, after = text[:start].rpartition("\n")[2], text[start:end], text[end:].partition("\n")[0]
    line = (before + found + after).strip()
    if _is_part_of_number(before, found, after):
        raise ValueError(rf"the group takes only {found!r} of the number in {line!r:.200}. Write it as (\S+).")
    return required_number(found.strip().strip("\"'").rstrip(",;)]}").removesuffix("."), line), line


def _is_part_of_number(before: str, found: str, after: str) -> bool:
    """Return whether the number begins before the text that was found, or goes on after it."""
    goes_on = re.match(r"\d|[deqDEQ][-+]?\d|[-+]\d{3}\b|\.\d", after)
    goes_on = goes_on or (re.match(r",\d", after) if found.lstrip("+-").isdigit() else None)
    signed = found[:1] in ("+", "-") and not re.search(r"[\d.][deDE]$", before)
    began = re.search(r"(\d|\d\.|(?<!\.)\.|(?<!-)[-\N{MINUS SIGN}]|[\d.][deDE]\+?)$", before)
    return bool((goes_on and found == found.rstrip()) or (began and found == found.lstrip() and not signed))


def _last_span(text: str, pattern: str) -> tuple[int, int] | None:
    """Return where the group lies in the last match.

    Only a signal can stop the `re` module, and only in the main thread, so other threads search in a child process.
    The timer counts CPU time, which leaves the real-time alarm to `sampling.deadline` and ignores a machine's load.
    """
    seconds = SECONDS + SECONDS_PER_MEGABYTE * len(text) / 1e6
    timer_is_free = signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL
    in_main_thread = threading.current_thread() is threading.main_thread()
    try:
        return (_search_here if in_main_thread and timer_is_free else _search_in_child)(text, pattern, seconds)
    except (_TooSlow, MemoryError):
        raise ValueError(
            f"the search for '{pattern:.200}' was stopped after {seconds:.2g} s of CPU time. A repeat within a repeat, "
            r"as in (?:\w+\s*)+, can take for ever. Start the pattern with the fixed text before the number."
        ) from None


def _search_here(text: str, pattern: str, seconds: float) -> tuple[int, int] | None:
    def stop(*_: object) -> None:
        raise _TooSlow

    span = None
    signal.signal(signal.SIGVTALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        for match in re.finditer(pattern, text, re.MULTILINE):
            if match[1] is not None:
                span = match.span(1)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
    return span


def _search_in_child(text: str, pattern: str, seconds: float) -> tuple[int, int] | None:
    request = marshal.dumps((pattern, text, seconds))
    child = subprocess.run([sys.executable, "-I", "-S", "-c", _CHILD], input=request, capture_output=True)
    if child.returncode == -signal.SIGVTALRM:
        raise _TooSlow
    if child.returncode:
        raise ValueError(
            f"the process that searches for the pattern ended with status {child.returncode}: "
            f"{child.stderr[-200:]!r}. Call `estimate` from the main thread, which needs no such process."
        )
    return marshal.loads(child.stdout)
