PYTHON ?= python3
CORES ?= all

.PHONY: run test lint benchmarks

run: .venv/ready
	.venv/bin/snakemake --cores $(CORES)

test: .venv/ready-test
	.venv/bin/python -m pytest -q -n auto --maxprocesses 4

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
