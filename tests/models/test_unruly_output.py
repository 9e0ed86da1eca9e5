"""Control characters in what a model prints or raises, and patterns that would never finish."""

import concurrent.futures
import http.server
import signal
import threading
from pathlib import Path

import pytest

from mlmc_pkg import ConfigError, SampleError, estimate
from mlmc_pkg.files import decode
from mlmc_pkg.models.external import patterns
from mlmc_pkg.models.external.controls import read_past_controls
from mlmc_pkg.models.external.numbers import last_line
from mlmc_pkg.models.external.sources import Source
from mlmc_pkg.sampling.deadline import Overtime, deadline
from mlmc_pkg.validation import checked

RANDOM = {"k": {"distribution": "uniform"}}
ONE_LEVEL = {"fidelities": 1, "costs": [1], "tolerance": 0.3, "pilot_samples": 16}
BACKTRACKING, STUBBORN_LINE = r"(?:\w+\s*)+: (\S+)", "residual " + "a" * 60 + " ok"


def shell(script, name="solver.sh", **parameters):
    Path(name).write_text(script)
    parameters = {"command": ["sh", name, "{k}"], "random": RANDOM, "retries": 0} | parameters
    return {"model": "command", "parameters": parameters, **ONE_LEVEL}


def numbers_in(data, source):
    text = decode(data)
    return read_past_controls(last_line, text).values if source is None else [Source(**source).find(text)[0]]


@pytest.mark.parametrize(
    ("data", "source"),
    [
        (b"\x001.25\n", None),
        (b"a\0\n1.25\n", None),
        (b"1.25\0\0\0\n", None),
        (b"9\n\x001.25\n\0\0\0", None),
        ("1.25".encode("utf-16-le"), None),
        ("9\n1.25\n".encode("utf-16-be"), None),
        (b"v = 9\nv\0\0\0 = 1.25\n", {"pattern": r"v\s*= (\S+)"}),
        (b"v = 9\n\0v = 1.25\n", {"pattern": r"\x00v = (\S+)"}),
        (b"t y\0\0\n0 9\n\0\x001 1.25\n", {"column": "y"}),
        (b'{"y": 1.25}\0', {"key": "y"}),
    ],
)
def test_padding_with_nuls_is_passed_over(data, source):
    assert numbers_in(data, source) == [1.25]


@pytest.mark.parametrize(
    ("data", "source"),
    [
        (b"1\x002\x00", None),
        (b"1\x00.5\n", None),
        (b"1.\x015\n", None),
        (b"v = 1.2\x0034\n", {"pattern": r"v = ([\d.]+)"}),
        (b"v = 9\nv = \0\x005\n", {"pattern": r"v = ([\d.]+)"}),
        (b"v = 1.2\0\0\0", {"pattern": r"v = ([\d.]+)"}),
        (b"t y\n0 9\n1 1.\x0025\n", {"column": "y"}),
    ],
)
def test_a_nul_that_may_change_a_number_is_refused(data, source):
    with pytest.raises(ValueError, match=r"control characters in line \d"):
        numbers_in(data, source)


def test_a_command_is_read_past_nuls_and_with_elmers_names(folder):
    assert estimate(**shell(r"printf '\000%s\000\n' $1")).estimate.item() == pytest.approx(0.5, abs=0.25)
    script = "echo 7 $1 > f.dat; printf '   1: time\\n   2: max: temperature\\n' > f.dat.names"
    study = shell(script, read={"peak": {"file": "f.dat", "column": "max: temperature"}})
    assert estimate(**study).estimate.item() == pytest.approx(0.5, abs=0.25)


def test_a_solvers_message_is_shown_however_much_padding_follows(folder, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SampleError, match=r"no mesh\\x07\\x00") as caught:
        estimate(**shell(r"printf 'no mesh\007' >&2; head -c 5000 /dev/zero >&2; exit 1"))
    assert "\0" not in str(caught.value)


def test_a_servers_message_is_made_printable():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.wfile.write(b"HTTP/1.0 500 Failed\r\n\r\nno mesh\0\x1b[2J")

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        parameters = {"url": f"http://127.0.0.1:{server.server_port}", "random": RANDOM, "retries": 0}
        try:
            with pytest.raises(SampleError, match=r"no mesh\\x00\\x1b\[2J"):
                estimate("umbridge", parameters=parameters, **ONE_LEVEL)
        finally:
            server.shutdown()


@pytest.mark.slow
def test_unruly_text_reaches_every_published_file_and_costs_no_study_its_results(folder):
    Path("model.py").write_text(
        "def named(level, k):\n    return {'a\\0b': k, 'c\\udc80\\x1b\\n': 2 * k}\n"
        "def raising(level, k):\n    raise RuntimeError('no licence\\0\\udc80\\x1b')\n"
    )
    python = {"parameters": {"random": RANDOM, "retries": 0}, **ONE_LEVEL}
    studies = {
        "named": python | {"model": "model.py:named"},
        "raising": python | {"model": "model.py:raising"},
        "solver": shell(r"printf 'no mesh\000\000\n' >&2; exit 1"),
    }
    folder.configure(**{name: study | {"cost_growth": None, "rates": None} for name, study in studies.items()})
    shown = folder.mlmc("run", "--cores", 1, ok=False)
    expected = {"named": r"c\udc80\x1b\n", "raising": r"no licence\x00\udc80\x1b", "solver": r"no mesh\x00"}
    for name, text in expected.items():
        assert text in shown and text in Path("results", name, "report.html").read_text()
    assert folder.result("named").converged.all() and r"a\x00b" in Path("results/estimates.csv").read_text()
    assert "\0" not in shown and "\x1b" not in shown


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(?:" * 1000 + r"(\S+)" + ")" * 1000, "nested over 50"),
        ("(a{99999999999999999999})", "over 100,000"),
        ("a" * 10_000 + r"(\S+)", "over 10,000 characters"),
    ],
    ids=["deep", "count", "long"],
)
def test_an_oversized_pattern_is_refused(pattern, message):
    with pytest.raises(ConfigError, match=message):
        checked(Source, {"pattern": pattern})


def test_parentheses_that_are_plain_text_do_not_count_as_nesting():
    assert Source(pattern=r"\([(]" * 60 + r"(\S+)").find("(" * 120 + "1.5")[0] == 1.5


@pytest.mark.parametrize("in_thread", [False, True])
def test_a_search_that_would_never_end_is_stopped(monkeypatch, in_thread):
    def find(pattern, text):
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            source = Source(pattern=pattern)
            return pool.submit(source.find, text).result() if in_thread else source.find(text)

    monkeypatch.setattr(patterns, "SECONDS", 0.2)
    with pytest.raises(ValueError, match=r"stopped after 0\.2 s"):
        find(BACKTRACKING, STUBBORN_LINE)
    assert find(r"ok: (\S+)", f"ok: 9\né {STUBBORN_LINE}: 1.5\n")[0] == 1.5
    assert signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL and not any(signal.getitimer(signal.ITIMER_VIRTUAL))


def test_the_deadline_of_a_sample_still_interrupts_a_search(monkeypatch):
    monkeypatch.setattr(patterns, "SECONDS", 60)
    with pytest.raises(Overtime), deadline(0.05):
        Source(pattern=BACKTRACKING).find(STUBBORN_LINE)
