PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PARALLEL := -n auto --maxprocesses 4 --dist worksteal

.PHONY: study atlas test test-slow test-slurm lint bench bench-meshes bench-scaling test-install test-oldest

study: $(VENV)/has-base
	$(BIN)/gbens sweep studies/quick.toml
	$(BIN)/gbens report stores/quick.zarr

atlas: $(VENV)/has-base
	$(BIN)/gbens sweep studies/atlas.toml
	$(BIN)/gbens plot stores/atlas.zarr atlas

test: $(VENV)/has-test
	$(BIN)/pytest $(PARALLEL) -m "not slow"

test-slow: $(VENV)/has-test
	$(BIN)/pytest $(PARALLEL) -m slow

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

# One stamp for each extra that is installed.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
