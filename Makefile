PYTHON ?= python3
BIN := .venv/bin
STEPS ?= 20000

.PHONY: install demo test test-long lint bench pacing faults load soak

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/pacerank demo

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m 'not long' -n 3 --dist loadfile

test-long: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m long -n 2 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m loadtests.bench $(ROWS)

pacing: .venv/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m loadtests.pacing $(ARGS)

faults: .venv/.test
	$(BIN)/python -m tests.faults.scenario $(ARGS)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.model.machine --steps $(STEPS)

load: .venv/.bench
	$(BIN)/python -m loadtests.load

soak: .venv/.bench
	$(BIN)/python -m loadtests.load --seconds 600

.venv/.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.%: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
