PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=
BENCH ?= virtual
# labgrid's fork of pyserial owns the same files as pyserial, so it lives apart.
LABGRID_VENV ?= .venv-labgrid

# One stamp for each set of extras, so that `make run` installs no more than it needs.
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
SOURCES := pyproject.toml constraints.txt

# Each run starts two interpreters, and compiling afresh would be a third of a fast run.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow lint benchmarks labgrid

# The bench is always named, as `hil run` has no default one in CI.
run: $(VENV)/.run
	$(BIN)/hil run $(if $(filter --bench% --replay%,$(ARGS)),,--bench "$(BENCH)") $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test-slow: $(VENV)/.peers labgrid
	HIL_LABGRID_VENV=$(abspath $(LABGRID_VENV)) $(BIN)/pytest -n auto --dist worksteal -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.peers
	for script in benchmarks/*.py; do CI= $(BIN)/python $$script || exit 1; done

labgrid: $(LABGRID_VENV)/.labgrid

$(LABGRID_VENV)/.labgrid: $(SOURCES)
	$(PYTHON) -m venv $(LABGRID_VENV)
	$(LABGRID_VENV)/bin/python -m pip install --quiet --constraint constraints.txt --editable ".[labgrid]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: $(SOURCES) | $(BIN)/python
	$(INSTALL) .
	$(BIN)/python -m compileall -q hil
	touch $@

$(VENV)/.test: $(SOURCES) | $(BIN)/python
	$(INSTALL) ".[test]"
	touch $@ $(VENV)/.run

$(VENV)/.peers: $(SOURCES) | $(BIN)/python
	$(INSTALL) ".[test,peers]"
	touch $@

$(VENV)/.lint: $(SOURCES) | $(BIN)/python
	$(INSTALL) ".[test,lint]"
	touch $@
