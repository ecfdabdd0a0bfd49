# Each target sets up its own virtual environment. PYTHON picks the interpreter, 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests spend most of their time compiling. `make test-all` optimises as a user's call does.
XLA ?= --xla_backend_optimization_level=1 $(if $(filter 0.10.%,$(JAX)),--xla_cpu_use_fusion_emitters=false)
JAX = $(shell $(BIN)/python -c "from importlib.metadata import version; print(version('jax'))")
MARKS ?= not slow

.PHONY: demo test test-all test-floor rates lint docs bench gpu-check

demo: $(VENV)/with-demo
	$(BIN)/python examples/demo.py

test: $(VENV)/with-test
	XLA_FLAGS="$(XLA)" OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile -m "$(MARKS)" $(ARGS)

test-all:
	$(MAKE) test XLA= MARKS=

# The oldest pandas and pyarrow that pyproject.toml allows. They have wheels up to Python 3.12.
test-floor: $(VENV)/with-test
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/floor pyarrow==16.0.0 pandas==2.2.2 pytz tzdata
	PYTHONPATH=$(VENV)/floor $(MAKE) test ARGS="-q tests/files tests/inputs/test_table.py"

rates:
	$(MAKE) test ARGS=benchmarks/rates

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy jaxcpd

# A broken link or anchor fails the build. Read it with `python3 -m http.server -d site`.
docs: $(VENV)/with-docs
	PATH="$(BIN):$$PATH" $(BIN)/mkdocs build

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

# Needs Python 3.12 or later, and ptxas on the PATH. The plugin stays out of the other targets' way.
# It can be released later than JAX, so it sets the version.
gpu-check:
	$(MAKE) .venv-gpu/with-demo VENV=.venv-gpu
	.venv-gpu/bin/python -m pip install --quiet jax-cuda13-plugin
	version=$$(.venv-gpu/bin/python -c "from importlib.metadata import version; print(version('jax-cuda13-plugin'))") && \
	.venv-gpu/bin/python -m pip install --quiet jax==$$version jaxlib==$$version
	JAX_PLATFORMS=cpu .venv-gpu/bin/python -m benchmarks.gpu_check $(ARGS)

$(VENV)/with-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
