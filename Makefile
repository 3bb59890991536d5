PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test warm lint bench soak docs

# The tests start hundreds of processes, and without bytecode each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

demo: .venv/installed
	$(BIN)/samplewise demo

test: warm
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist worksteal

warm: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.warm

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

# ONLY=oct picks an area or a figure; WRITE=1 puts the results into the docs.
bench: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks $(if $(WRITE),--write) $(ONLY)

soak: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks --soak $(if $(WRITE),--write) $(ONLY)

docs: .venv/installed
	$(BIN)/samplewise settings --markdown > docs/settings.md

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Samplewise needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) $(PIP_FLAGS) -e '.[dev]'
	@touch .venv/installed $@
