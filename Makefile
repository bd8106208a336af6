PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: figures test lint reproduction benchmarks

figures: $(VENV)/.installed
	$(BIN)/starmec run sweeps/elements.toml
	$(BIN)/starmec run sweeps/antennas.toml

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduction: figures
	for campaign in sweeps/bcd.toml sweeps/reproduction/*.toml; do $(BIN)/starmec run $$campaign || exit; done

benchmarks: $(VENV)/.installed-benchmarks
	for name in quality solvers throughput scale ceiling; do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "starmec needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
