# Each target sets up its own environment. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv-$(shell $(PYTHON) -c 'import sys; print(*sys.version_info[:2], sep=".")')
BIN := $(VENV)/bin

# Two test processes fill two cores. More threads or workers in each would only compete for them.
# glibc keeps the memory of large arrays, which it would otherwise ask the system for each time.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 LOKY_MAX_CPU_COUNT=1 \
	MALLOC_MMAP_MAX_=0 MALLOC_TRIM_THRESHOLD_=1000000000 $(BIN)/python -m pytest --numprocesses 2

.PHONY: demo test test-slow test-pymc lint manual wheel bench notebooks

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/bayesalk simulate build/simulated-survey.zip
	$(BIN)/bayesalk index build/simulated-survey.zip --species cod --year 2000 --quarter 1

test: $(VENV)/installed
	$(PYTEST) --dist loadgroup -m 'not manual and not slow'

# The few tests that compile a graph, run long chains or start a cluster.
test-slow: $(VENV)/installed
	$(PYTEST) -m slow

# The tests that run PyMC or ArviZ, or open stored files. CI repeats them on PyMC 5.
test-pymc: $(VENV)/installed
	$(PYTEST) --dist loadgroup -m 'not slow' tests/test_pymc.py tests/inference tests/lgm tests/validation \
		tests/keys/model/test_graph.py tests/keys/model/test_storage.py tests/catch/test_families.py \
		tests/formats tests/released

# Builds the manual into build/site, and runs its examples, the docstrings' and the notebooks on simulated data.
manual: $(VENV)/installed
	$(BIN)/mkdocs build --strict
	$(PYTEST) -m manual

wheel: $(VENV)/installed
	.ci/check-wheel $(BIN)

# DATA is a folder of real surveys, laid out as docs/validation.md says.
DATA ?= $(or $(BAYESALK_SHARED),../shared)
BENCH ?= speed scaling

bench: $(VENV)/installed
	$(BIN)/python benchmarks/run.py '$(DATA)' $(BENCH)

# Renews the output and figures of the tutorial and the notebooks.
notebooks: $(VENV)/installed
	$(BIN)/python docs/tools/pages.py '$(DATA)/data/datras'
	BAYESALK_SHARED='$(abspath $(DATA))' $(BIN)/python notebooks/execute.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("bayesalk needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[nutpie,test,lint]'
	touch $@
