PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
PARALLEL := -n auto --maxprocesses 4 --dist worksteal
# The test workers fill the cores, so BLAS's own threads would only get in their way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
# Tests start many processes, and each would compile the package's sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: study atlas test test-slow test-slurm lint bench bench-meshes bench-scaling test-install test-oldest

study: $(VENV)/has-base
	$(BIN)/gbens sweep studies/quick.toml
	$(BIN)/gbens report stores/quick.zarr

atlas: $(VENV)/has-base
	$(BIN)/gbens sweep studies/atlas.toml
	$(BIN)/gbens plot stores/atlas.zarr atlas

test: $(VENV)/kernels
	$(PYTEST) $(PARALLEL) -m "not slow"

# Many of these wait for a process or a server, so even two cores can serve three.
test-slow: $(VENV)/kernels
	$(PYTEST) -n 3 --dist worksteal -m slow

test-slurm: $(VENV)/has-slurm
	bash .ci/check-slurm $(BIN)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.solvers $(ARGS)

bench-meshes: $(VENV)/has-base
	$(BIN)/python -m benchmarks.meshes $(ARGS)

bench-scaling: $(VENV)/has-base
	$(BIN)/python -m benchmarks.scaling

test-install: $(VENV)/has-dev
	bash .ci/check-install $(BIN) wheel
	bash .ci/check-install $(BIN) git

test-oldest: $(VENV)/has-dev
	$(BIN)/uv venv --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --python .venv-oldest --resolution lowest-direct --compile-bytecode \
		--editable . --requirements pyproject.toml --extra s3 --extra test
	.venv-oldest/bin/pytest $(PARALLEL)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/kernels: $(VENV)/has-test $(shell find gbensemble/equations -name '*.py')
	$(BIN)/python -m tests.compile_kernels
	@touch $@

# One stamp for each extra that is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
