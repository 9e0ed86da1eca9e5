import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]

MODEL = """
import os, time
from pathlib import Path

def sample(level, n, rng, scale=1.0, pause=0.0, poison=-1):
    z = rng.standard_normal(n)
    time.sleep(pause * n)
    with Path(__file__).with_name("calls.log").open("a") as log:
        log.write(f"{scale} {level} {n} {z[0]!r}\\n")
    if level == poison:
        z[-1] = float("nan")
    return scale * (z + 2.0**-level * (1 + z / 4)), scale * (z + 2.0 ** (1 - level) * (1 + z / 4))
"""


class Folder:
    """A user's project, whose model logs every call."""

    def __init__(self, path):
        self.path = path
        path.mkdir()
        (path / "model.py").write_text(MODEL)
        self.environment = os.environ | {"PYTHONPATH": str(ROOT)}

    def configure(self, **studies):
        lines = ["studies:"]
        for name, keys in studies.items():
            keys = {"model": "model.py:sample", "cost_growth": 2, "rates": {"alpha": 1}, "tolerance": 0.01} | keys
            lines += [f"  {name}:", *(f"    {key}: {value}" for key, value in keys.items() if value is not None)]
        (self.path / "config.yaml").write_text("\n".join(lines))

    def start(self, *command, **options):
        return subprocess.Popen(
            [sys.executable, "-m", *map(str, command)], cwd=self.path, env=self.environment, text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options,
        )  # fmt: skip

    def finish(self, process, ok=True):
        output = process.communicate(timeout=900)[0]
        assert (process.returncode == 0) == ok, output
        assert "Traceback" not in output, output
        return output

    def snakemake(self, *options, ok=True, cores=2):
        command = ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "config.yaml", "--cores", cores, *options]
        return self.finish(self.start(*command), ok)

    def mlmc(self, *arguments, ok=True):
        return self.finish(self.start("mlmc_pkg", *arguments), ok)

    def calls(self):
        log = self.path / "calls.log"
        return log.read_text().splitlines() if log.exists() else []

    def shards(self):
        return sorted((self.path / "results/_store").rglob("*.h5"))

    def result(self, name):
        return xr.load_dataset(self.path / "results" / name / "estimate.nc")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    made = Folder(tmp_path / "a study's {folder}")
    monkeypatch.chdir(made.path)
    return made


def assert_same_numbers(first, second):
    xr.testing.assert_equal(first.drop_vars("cpu_seconds"), second.drop_vars("cpu_seconds"))


def loosened(study):
    """The study at three times its loosest tolerance."""

    def tripled(tolerance):
        if isinstance(tolerance, dict):
            return {name: 3 * value for name, value in tolerance.items()}
        return tripled(tolerance[0]) if isinstance(tolerance, list) else 3 * tolerance

    return {**study, **{key: tripled(study[key]) for key in ("tolerance", "relative_tolerance") if key in study}}
