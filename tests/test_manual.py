"""What a new user does: install the wheel, follow the tutorial, and run the examples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from ruamel.yaml import YAML

from mlmc_pkg.config.reading import read
from tests.conftest import ROOT, loosened

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "config/examples"
CONFIGS = [path for path in sorted(EXAMPLES.rglob("*.yaml")) if "umbridge" not in str(path)]  # that needs its server


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: str(path.relative_to(EXAMPLES)))
def test_an_example_converges_without_a_warning(folder, config):
    copy = shutil.copytree(EXAMPLES, folder.path / "examples") / config.relative_to(EXAMPLES)
    studies = {name: loosened(study) for name, study in read(copy)["studies"].items()}
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False
    yaml.dump({"studies": studies}, copy)
    folder.mlmc("run", copy)
    assert {name: folder.result(name).attrs["warnings"] for name in studies} == dict.fromkeys(studies, "")


def test_the_tutorial_works_from_a_read_only_wheel(tmp_path):
    def call(*command, **options):
        done = subprocess.run(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
        assert done.returncode == 0, done.stdout

    environment, work = tmp_path / "environment", tmp_path / "my work"
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    call(sys.executable, "-m", "venv", environment)
    wheel = next(tmp_path.glob("*.whl"))
    call(
        environment / "bin/python",
        "-m",
        "pip",
        "install",
        "--constraint",
        ROOT / "constraints.txt",
        f"{wheel}[cluster]",
    )
    package = next(environment.glob("lib/*/site-packages/mlmc_pkg"))
    call("chmod", "-R", "a-w", package)
    before = sorted(package.rglob("*"))

    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    lines = [line for block in blocks for line in block.splitlines() if not line.startswith("pip install")]
    script = "\n".join(line for line in lines if "--profile" not in line or "MLMC_TEST_SLURM" in os.environ)
    work.mkdir()
    variables = {
        "PATH": f"{environment / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": "",
        "MLMC_CACHE": str(tmp_path / "cache"),
    }
    call("bash", "-e", "-c", script, cwd=work, env=os.environ | variables, stdin=subprocess.DEVNULL)

    assert xr.load_dataset(work / "growth/results/growth/estimate.nc").converged.all()
    assert sorted(package.rglob("*")) == before  # root could have written there regardless
    call("chmod", "-R", "u+w", package)


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [ROOT / "README.md", ROOT / "config/README.md", *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", page.read_text())]
    assert links and [link for page, link in links if not Path(page.parent, link).exists()] == []
