PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
ENVS := .envs
CONDA := micromamba create --yes --quiet --override-channels --channel conda-forge --prefix
VERSIONS := $(BIN)/python .ci/versions.py

# Each of pytest's processes has a Ray cluster of its own. A file stays in one, so that its fixtures are made once.
PARALLEL := --numprocesses 2 --dist loadfile
# Between them these use every dependency.
QUICK := tests/cli tests/doe tests/reporting tests/results tests/spec tests/stats tests/store \
	tests/test_dependencies.py tests/test_examples.py \
	tests/execution/test_executors.py tests/execution/ray/test_resources.py tests/simulators/test_objects.py

.PHONY: install install-system install-peers install-servers install-oldest install-newest demo lint
.PHONY: test test-system test-quick test-oldest test-newest chaos reproduce bench-methods bench-scale

install: $(VENV)/.installed
install-system: $(VENV)/.installed-system
install-peers: $(VENV)/.installed-peers
install-servers install-oldest install-newest: install-%: $(ENVS)/%/.installed

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	$(PIP) --editable ".[cluster,excel]" --group dev
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(PIP) --group $*
	touch $@

$(ENVS)/servers/.installed:
	rm -rf $(@D)
	$(CONDA) $(abspath $(@D)) kubernetes-server kubernetes-client etcd minio-server
	touch $@

$(ENVS)/oldest/.installed $(ENVS)/newest/.installed: $(ENVS)/%/.installed: pyproject.toml | $(VENV)/.installed
	rm -rf $(@D)
	$(CONDA) $(abspath $(@D)) "python=$$($(VERSIONS) $*_python)" "pip>=25.1"
	$(if $(filter oldest,$*),$(VERSIONS) oldest_packages,true) > $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/pins.txt --editable ".[cluster,excel]" --group test
	touch $@

demo: install
	$(BIN)/grsm run examples/inventory.toml --out runs/inventory

test: install
	$(BIN)/python -m pytest $(PARALLEL)

test-system: install-system
	PATH="$(abspath $(ENVS))/servers/bin:$$PATH" $(BIN)/python -m pytest tests/system

test-quick: install
	$(BIN)/python -m pytest $(PARALLEL) $(QUICK)

test-oldest test-newest: test-%: install-%
	$(ENVS)/$*/bin/python -m pytest $(PARALLEL) $(QUICK)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

chaos: install-system install-servers
	PATH="$(abspath $(ENVS))/servers/bin:$$PATH" $(BIN)/python -m benchmarks.chaos

reproduce: install
	$(BIN)/python -m benchmarks.reproduce

bench-methods: install-peers
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.methods.slots
	$(BIN)/python -m benchmarks.reuse
	$(BIN)/python -m benchmarks.explain

bench-scale: install-peers
	$(BIN)/python -m benchmarks.scale
