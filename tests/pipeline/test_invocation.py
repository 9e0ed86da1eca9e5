import re
from types import SimpleNamespace

import pytest

from mlmc_pkg import MLMCError
from mlmc_pkg.pipeline.invocation import Invocation
from tests.conftest import ROOT

SNAKEFILE = """
import operator
from mlmc_pkg.pipeline.invocation import INTERNALS, Invocation

invocation = Invocation(workflow)

def gone(name):
    try:
        operator.attrgetter(name)(workflow)
    except AttributeError:
        return True

print("gone:", list(filter(gone, INTERNALS)))

def look(wildcards):
    print("partition:", invocation.default_resource("slurm_partition"))
    return []

rule all:
    input: look
"""


def test_snakemake_still_has_the_internals_that_we_read(folder):
    (folder.path / "Snakefile").write_text(SNAKEFILE)
    output = folder.finish(folder.start("snakemake", "--cores", 1, "--default-resources", "slurm_partition=short"))
    assert "gone: []" in output and "partition: short" in output


def test_a_missing_internal_is_named():
    with pytest.raises(MLMCError, match=r"workflow\.current_basedir\.get_path_or_uri"):
        Invocation(SimpleNamespace())


def test_no_rule_reads_them_itself():
    texts = [path.read_text() for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")]]
    assert len(texts) > 5 and not re.findall(r"\bworkflow\.\w+", "".join(texts))
