PYTHON ?= python3
BIN := .venv/bin
# Three workers on two cores, since many tests wait for a cell that runs at real speed.
PYTEST := $(BIN)/pytest -n 3 --dist worksteal

.PHONY: demo test test-long compiled lint bench

demo: .venv/.core
	@$(BIN)/cellwright demo

test: compiled
	$(PYTEST) -m "not long"

test-long: compiled
	$(PYTEST) -m long

# Many daemons start. Where Python is told to keep no bytecode, each would compile the source again.
compiled: .venv/.dev
	@$(BIN)/python -m compileall -q cellwright orchestrator simulator agents drivers tasks

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench compiled
	$(BIN)/python benchmarks/run.py

.venv/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else "Cellwright needs Python 3.11 to 3.13, as OMPL has no wheel for 3.14; name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: .venv/.core
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

.venv/.bench: .venv/.dev
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@
