PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: install install-system install-peers demo test test-system lint reproduce bench-methods bench-scale

install: $(VENV)/.installed
install-system: $(VENV)/.installed-system
install-peers: $(VENV)/.installed-peers

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	$(PIP) --editable ".[cluster,excel]" --group dev
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(PIP) --group $*
	touch $@

demo: install
	$(BIN)/grsm run examples/inventory.toml --out runs/inventory

test: install
	$(BIN)/python -m pytest

test-system: install-system
	$(BIN)/python -m pytest tests/system

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: install
	$(BIN)/python -m benchmarks.reproduce

bench-methods: install-peers
	$(BIN)/python -m benchmarks.methods

bench-scale: install-peers
	$(BIN)/python -m benchmarks.scale
