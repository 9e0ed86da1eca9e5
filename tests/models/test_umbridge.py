"""UM-Bridge, against servers on loopback."""

import contextlib
import json
import math
import socket
import subprocess
import sys
import threading
import time

import pytest

from mlmc_pkg import SampleError, estimate
from mlmc_pkg.config.reading import read
from tests.conftest import ROOT

EXAMPLE = ROOT / "config/examples/own_umbridge"
TRUTH = math.exp(-0.5) - math.exp(-1.5)
SERVER = """
import functools, sys, time, aiohttp.web, umbridge
from server import Decay

class Stuck(Decay):
    def __call__(self, parameters, config):
        time.sleep(0.5)
        return [[1.0]]

class Downwards(Decay):
    def __call__(self, parameters, config):
        return super().__call__(parameters, {"level": 7 - config.get("fidelity", 7)})

class Series(Decay):
    def get_input_sizes(self, config):
        return [1, 1 + config["level"]]

    def __call__(self, parameters, config):
        return [[parameters[0][0] + sum(x / 2**k for k, x in enumerate(parameters[1]))]]

aiohttp.web.run_app = functools.partial(aiohttp.web.run_app, host="127.0.0.1")
umbridge.serve_models([Decay("decay"), Stuck("stuck"), Downwards("downwards"), Series("series")], int(sys.argv[1]))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def serving(port):
    process = subprocess.Popen([sys.executable, "-B", "-c", SERVER, str(port)], cwd=EXAMPLE)
    try:
        for _ in range(300):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def server():
    with serving(free_port()) as url:
        yield url


def served(url, keys=(), **parameters):
    study = read(EXAMPLE / "config.yaml")["studies"]["decay"]
    study["parameters"] |= {"url": url, "retries": 1, **parameters}
    return estimate(**study | {"cost_growth": 2, "tolerance": 0.02} | dict(keys))


def test_the_example_gives_the_closed_form_whatever_the_proxy(server, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    result = served(server, {"tolerance": 0.005})
    assert result.estimate.item() == pytest.approx(TRUTH, abs=0.015)
    assert json.loads(result.attrs["study"])["model"] == "umbridge"


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"name": "decoy"}, "Model decoy not found"),
        ({"random": dict.fromkeys("xy", {"distribution": "norm"})}, "takes 1 numbers"),  # noqa: RUF024
        ({"name": "stuck", "timeout": 0.1}, r"(?s)2 times.*timed out"),
    ],
)
def test_a_servers_faults_are_passed_on(server, parameters, message):
    with pytest.raises(SampleError, match=message):
        served(server, **parameters)


def test_a_server_that_numbers_its_levels_downwards(server):
    assert "use `per_level`" in served(server, name="downwards").attrs["warnings"]
    reversed_ladder = served(server, {"fidelities": 8}, name="downwards", level_key="fidelity")
    assert "upside down" in reversed_ladder.attrs["warnings"]
    result = served(server, {"per_level": {"fidelity": [7, 6, 5, 4, 3, 2, 1]}}, name="downwards")
    assert result.estimate.item() == pytest.approx(TRUTH, abs=0.06)
    # On a busy machine the server is slow enough for its flat cost to be noticed.
    assert all(line.startswith("The declared cost") for line in result.attrs["warnings"].splitlines())


def test_input_sizes_may_grow_with_the_level(server):
    random = {
        "x": {"distribution": "norm", "scale": 0.1},
        "a": {"distribution": "norm", "loc": 1, "scale": 0.1, "size": 12},
    }
    assert served(server, name="series", random=random).estimate.item() == pytest.approx(2, abs=0.06)


def test_a_moved_server_keeps_its_samples(server, tmp_path):
    first = served(server, {"store": tmp_path})
    assert served(f"http://127.0.0.1:{free_port()}", {"store": tmp_path}, known_as=server).estimate == first.estimate


def test_a_restart_is_outlasted(server, tmp_path):
    port, found = free_port(), []
    keys = {"tolerance": 0.005}
    with serving(port) as url:
        thread = threading.Thread(target=lambda: found.append(served(url, keys | {"store": tmp_path}, retries=0)))
        thread.start()
        while thread.is_alive() and not list(tmp_path.rglob("*.h5")):
            time.sleep(0.01)
    time.sleep(3)
    assert thread.is_alive()
    with serving(port):
        thread.join()
    assert found[0].estimate == served(server, keys).estimate
