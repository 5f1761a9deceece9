PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?=

# One stamp for each set of extras, so that `make run` installs no more than it needs.
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
SOURCES := pyproject.toml constraints.txt

.PHONY: run test test-slow lint benchmarks

run: $(VENV)/.run
	$(BIN)/hil run $(ARGS)

test: $(VENV)/.test
	$(BIN)/pytest -n auto -m "not slow" $(ARGS)

test-slow: $(VENV)/.peers
	$(BIN)/pytest -n auto -m slow $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.peers
	for script in benchmarks/*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: $(SOURCES) | $(BIN)/python
	$(INSTALL) .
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
