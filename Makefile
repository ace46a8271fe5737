PYTHON ?= python3
BIN := .venv/bin
STEPS ?= 20000
BODIES ?= 10000000
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder
CORE := setup.py $(wildcard pacerank/core/*.py pacerank/core/*.pxd pacerank/core/*.pyx pacerank/core/*.h)

.PHONY: install demo test test-quick test-long lint lint-js bench pacing faults model fuzz load soak

install: .venv/.core

demo: .venv/.core
	$(BIN)/pacerank demo

# Lint runs beside the tests. Those spend some of their time waiting, so three fill two cores.
test: .venv/.checked
	@$(MAKE) --no-print-directory --jobs 2 --keep-going lint test-quick

test-quick: .venv/.checked
	$(PYTEST) -m 'not long'

test-long: .venv/.checked
	$(PYTEST) -m long

lint: .venv/.test lint-js
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Like the tests that drive other programs, this is skipped where npm is missing, except in CI.
ifeq ($(CI)$(shell command -v npm),)
lint-js:
	@echo "npm is not installed, so the JavaScript is not checked"
else
lint-js: node_modules/.installed
	npm run --silent lint
endif

bench: .venv/.bench .venv/.core
	$(BIN)/python -m loadtests.bench $(ROWS)

pacing: .venv/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m loadtests.pacing $(ARGS)

# The scenario runs in real time, and so alone. The other two share the cores.
faults: .venv/.test .venv/.core
	$(BIN)/python -m tests.faults.scenario $(ARGS)
	@$(MAKE) --no-print-directory --jobs 2 --keep-going model fuzz

model: .venv/.test .venv/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.model.machine --steps $(STEPS) --processes 2

fuzz: .venv/.test .venv/.core
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.fuzz.sanitized --bodies $(BODIES)

load: .venv/.bench .venv/.core
	$(BIN)/python -m loadtests.load

soak: .venv/.bench .venv/.core
	$(BIN)/python -m loadtests.load --seconds 600 --rate 1000 --events

# The core is compiled anew after an edit. The tests get a second build, which checks every index.
.venv/.core: pyproject.toml $(CORE)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.checked: .venv/.test .venv/.core
	PACERANK_CHECKED=1 $(BIN)/python setup.py --quiet build_ext -b build/checked -t build/checked/temp
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/.core

node_modules/.installed: package.json
	npm install --no-audit --no-fund --loglevel=error
	touch $@
