PYTHON ?= python3
CORES ?= all

.PHONY: run test test-oldest lint benchmarks

run: .venv/ready
	.venv/bin/snakemake --cores $(CORES)

# With worksteal the workers start far apart, so that they do not wait for each other's kernels to compile.
test: .venv/ready-test
	.venv/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# Each dependency at the lower bound that pyproject.toml states, on a part of the tests that touches them all.
# The cluster plugins need a newer NumPy; constraints.txt has them at their bounds.
test-oldest:
	$(PYTHON) -m venv .venv/oldest
	sed -nE '/^(dependencies|sbml)/,/]$$/p' pyproject.toml | grep -oE '[A-Za-z0-9.-]+>=[0-9.]+' | sed 's/>=/==/' >.venv/oldest.txt
	.venv/oldest/bin/python -m pip install --quiet --constraint .venv/oldest.txt --editable ".[sbml]" pytest pytest-xdist scikit-fem
	MLMC_CACHE=$(CURDIR)/.venv/oldest/cache .venv/oldest/bin/python -m pytest -q -n 2 $(OLDEST)

OLDEST = tests/config tests/numerics tests/reporting tests/sampling tests/released tests/models/test_solvers.py \
	tests/models/test_reactions_sbml.py tests/pipeline/test_invocation.py \
	tests/pipeline/test_workflow.py::test_tolerances_share_their_samples

lint: .venv/ready-test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

benchmarks: .venv/ready-benchmarks
	.venv/bin/python -m benchmarks

INSTALL = .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	.venv/bin/python -m compileall -q mlmc_pkg
	touch $@

.venv/ready-%: .venv/ready
	$(INSTALL) ".[$*]"
	touch $@
