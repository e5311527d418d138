PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# These keep to a clock, so they get the machine to themselves. The rest run two files at a time.
REAL_TIME := tests/capture tests/firmware tests/hybridcam/daemon tests/hybridcam/test_doctor.py
SIDE_BY_SIDE := $(BIN)/pytest -n 2 --dist loadfile $(addprefix --ignore=,$(REAL_TIME))

.PHONY: demo test test-long lint install

demo: $(VENV)/.installed
	$(BIN)/hybridcam demo

test: $(VENV)/.installed-dev
	$(SIDE_BY_SIDE) -m "not long"
	$(BIN)/pytest $(REAL_TIME) -m "not long"

test-long: $(VENV)/.installed-dev
	$(SIDE_BY_SIDE) -m long
	$(BIN)/pytest $(REAL_TIME) -m long

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed-dev

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "hybridcam needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
